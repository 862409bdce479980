package e2e

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/haul/haul/api/ranges"
)

// A halfPut is a bound push whose first half the server has reported as durable.
type halfPut struct {
	peer       *peer
	tx         uint32
	transfer   string
	data       []byte
	half, size int64
}

func startHalfPut(t *testing.T, s *server) halfPut {
	t.Helper()
	h := halfPut{peer: s.dial(t), half: 2 * durableUnit(up), size: 4*durableUnit(up) + 5}
	h.data = content(1, h.size)
	tx, put := h.peer.beginPut("file", "key", h.size, push)
	assertRanges(t, "missing at first", put.Missing, ranges.Span(0, h.size))
	h.tx, h.transfer = tx, put.Transfer
	h.peer.sendChunks(tx, h.data, 0, h.half)
	h.peer.awaitDurable(h.transfer, h.half)
	return h
}

func (h halfPut) commit() fields { return fields{"transfer": h.transfer, "blake3": digest(h.data)} }

// sendRest completes the first transaction.
func (h halfPut) sendRest() {
	h.peer.sendChunks(h.tx, h.data, h.half, h.size)
	h.peer.sendAcked(finishFrame(h.tx))
}

// resume finishes the transfer over p, and checks that the server lacks exactly the missing ranges.
func (h halfPut) resume(p *peer, missing ranges.Set) {
	p.t.Helper()
	tx, put := p.beginPut("file", "key", h.size, pull)
	if put.Transfer != h.transfer {
		p.t.Fatalf("the put found the transfer %q, want %q", put.Transfer, h.transfer)
	}
	assertRanges(p.t, "missing", put.Missing, missing)
	p.answerFetches(tx, h.data, missing)
	assertDescribes(p.t, p.call("commit", h.commit()).File, "file", h.data)
	p.assertStored("file", h.data)
}

func TestDurableRangesSurviveACrash(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	h := startHalfPut(t, s)
	s.crash()
	h.resume(s.dial(t), ranges.Span(h.half, h.size))
}

func TestPutFindsOnlyItsOwnTransfer(t *testing.T) {
	t.Parallel()
	h := startHalfPut(t, startServer(t))
	for _, other := range []fields{
		{"name": "other", "key": "key", "size": h.size},
		{"name": "file", "key": "other", "size": h.size},
		{"name": "file", "key": "key", "size": h.size + 1},
	} {
		other["tx"] = h.peer.newTx()
		if put := h.peer.call("put", other); put.Transfer == h.transfer || put.Missing.Len() != other["size"] {
			t.Errorf("put %v gave the transfer %s, missing %v", other, put.Transfer, put.Missing)
		}
	}
}

func TestCancelEndsTheTransactionButNotTheTransfer(t *testing.T) {
	t.Parallel()
	h := startHalfPut(t, startServer(t))
	h.peer.sendAcked(frame{kind: txCancel, tx: h.tx})
	h.peer.callFails("incomplete", "commit", h.commit())
	h.peer.assertAbsent("file")
	h.resume(h.peer, ranges.Span(h.half, h.size))
}

func TestSecondPutTakesOver(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	h := startHalfPut(t, s)
	second := s.dial(t)
	tx, put := second.beginPut("file", "key", h.size, pull)
	if m := h.peer.awaitError("superseded"); m.Tx == nil || *m.Tx != h.tx {
		t.Errorf("the ERROR does not name transaction %d", h.tx)
	}
	h.peer.await("TX_CANCEL", inTx(h.tx, txCancel))

	h.peer.sendChunks(h.tx, content(2, h.size), h.half, h.size)
	h.peer.call("whoami", nil)
	second.answerFetches(tx, h.data, put.Missing)
	second.call("commit", h.commit())
	second.assertStored("file", h.data)
}

func TestDurableBytesAreWriteOnce(t *testing.T) {
	t.Parallel()
	h := startHalfPut(t, startServer(t))
	h.peer.sendChunks(h.tx, content(2, h.half), 0, h.half)
	h.sendRest()
	h.peer.call("commit", h.commit())
	h.peer.assertStored("file", h.data)
}

func TestCommit(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	h := startHalfPut(t, s)
	p := h.peer
	h.sendRest()
	p.callFails("invalid_request", "commit", fields{"transfer": h.transfer})
	p.callFails("invalid_request", "commit", fields{"transfer": h.transfer, "blake3": "abc"})
	p.callFails("digest_mismatch", "commit", fields{"transfer": h.transfer, "blake3": digest(nil)})
	p.assertAbsent("file")

	first := p.call("commit", h.commit()).File
	assertDescribes(t, first, "file", h.data)
	again := p.call("commit", h.commit()).File
	s.crash()
	p = s.dial(t)
	afterCrash := p.call("commit", h.commit()).File
	if newest := p.assertStored("file", h.data); again.ID != first.ID || afterCrash.ID != first.ID || newest.ID != first.ID {
		t.Errorf("the commits gave %s, %s and %s, and the name is %s", first.ID, again.ID, afterCrash.ID, newest.ID)
	}
	p.callFails("digest_mismatch", "commit", fields{"transfer": h.transfer, "blake3": digest(nil)})
	s.assertNoTransfers(t)
}

func TestPutWithNothingMissingFinishesAtOnce(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	h := startHalfPut(t, s)
	h.sendRest()
	h.peer.awaitDurable(h.transfer, h.size)
	s.crash()
	p := s.dial(t)
	tx, put := p.beginPut("file", "key", h.size, pull)
	assertRanges(t, "missing", put.Missing, ranges.Set{})
	p.call("commit", h.commit())
	p.assertNone("a fetch", inTx(tx, txFetch))
	p.assertStored("file", h.data)
}

func TestCommitWaitsForBytesInFlight(t *testing.T) {
	t.Parallel()
	h := startHalfPut(t, startServer(t))
	p := h.peer
	canceled := p.request("commit", h.commit())
	p.awaitMessage("progress", utf8Data, func(m message) bool { return string(m.ID) == strconv.Itoa(canceled) && m.Progress != nil })
	p.call("cancel", fields{"request": canceled})
	p.assertError(p.reply(canceled), "canceled")
	p.assertAbsent("file")

	waiting := p.request("commit", h.commit())
	h.sendRest()
	assertDescribes(t, p.result(waiting).File, "file", h.data)
}

func TestDiscardReplacesRanges(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	h := startHalfPut(t, s)
	h.peer.sendAcked(frame{kind: txCancel, tx: h.tx})
	unit := durableUnit(up)
	missing := ranges.Span(0, unit).Union(ranges.Span(h.half, h.size))
	got := h.peer.call("discard", fields{"transfer": h.transfer, "ranges": [][]int64{{0, unit}}})
	assertRanges(t, "missing", got.Missing, missing)
	s.crash()
	h.data[5]++
	h.resume(s.dial(t), missing)
}

func TestAbortDeletesAnUpload(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	h := startHalfPut(t, s)
	p := s.dial(t)
	p.call("abort", fields{"transfer": h.transfer})
	h.peer.await("TX_CANCEL", inTx(h.tx, txCancel))
	p.callFails("not_found", "commit", h.commit())
	s.assertNoTransfers(t)
	_, put := p.beginPut("file", "key", h.size, pull)
	assertRanges(t, "missing", put.Missing, ranges.Span(0, h.size))
}

func TestPutOfUnknownLengthResumes(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	half := 2 * durableUnit(up)
	p, data := s.dial(t), content(2, half+mib+5)
	tx, first := p.beginPut("stream", "key", -1, push)
	p.sendChunks(tx, data, 0, half)
	p.awaitDurable(first.Transfer, half)
	s.crash()

	p = s.dial(t)
	tx, put := p.beginPut("stream", "key", -1, push)
	if put.Transfer != first.Transfer || put.Missing.First().Start != half {
		t.Fatalf("got the transfer %s missing %v, want %s from %d", put.Transfer, put.Missing, first.Transfer, half)
	}
	p.sendChunks(tx, data, half, int64(len(data)))
	p.sendAcked(finishFrame(tx))
	p.call("commit", fields{"tx": tx, "blake3": digest(data)})
	p.assertStored("stream", data)
}

// pipeline sends all of a small upload without waiting, and returns the id of its commit.
func (p *peer) pipeline(name string, data []byte, more fields) int {
	p.t.Helper()
	tx, size := p.newTx(), int64(len(data))
	more["name"], more["size"], more["tx"] = name, size, tx
	p.request("put", more)
	p.send(startFrame(tx, name, size, push))
	p.sendChunks(tx, data, 0, size)
	p.send(finishFrame(tx))
	return p.request("commit", fields{"tx": tx, "blake3": digest(data)})
}

func TestPipelinedPuts(t *testing.T) {
	t.Parallel()
	p := startServer(t).dial(t)
	var commits []int
	for i := range 20 {
		commits = append(commits, p.pipeline(fmt.Sprint("file-", i), content(byte(i), int64(i)*1000), fields{}))
	}
	for i, id := range commits {
		name, data := fmt.Sprint("file-", i), content(byte(i), int64(i)*1000)
		assertDescribes(t, p.result(id).File, name, data)
		p.assertStored(name, data)
	}
	p.assertNone("an ERROR", is(errorFrame))
}

func TestRefusedPipelinedPutStoresNothing(t *testing.T) {
	t.Parallel()
	p := startServer(t).dial(t)
	// Its transaction must not be mistaken for a plain upload.
	if m := p.reply(p.pipeline("file", content(1, 100), fields{"mtime": "yesterday"})); m.Error == nil {
		t.Errorf("the commit succeeded: %+v", m.Result)
	}
	p.store("later", nil)
	p.assertAbsent("file")
}

func TestPutTakesBothFormsOfTime(t *testing.T) {
	t.Parallel()
	p := startServer(t).dial(t)
	want := time.Date(2001, 9, 9, 1, 46, 40, 0, time.UTC)
	for i, mtime := range []any{1_000_000_000, "2001-09-09T01:46:40Z", "2001-09-09T03:46:40+02:00"} {
		if got := p.result(p.pipeline("file", content(byte(i), 10), fields{"mtime": mtime})).File.MTime; !got.Equal(want) {
			t.Errorf("mtime %v became %v, want %v", mtime, got, want)
		}
	}
}
