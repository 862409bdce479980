package e2e

import (
	"math"
	"testing"

	"github.com/haul/haul/api/ranges"
)

const servedSize = 3*mib + 5

// serveFile returns a new server that holds "file", a session with it, and the content.
func serveFile(t *testing.T) (*server, *peer, []byte) {
	t.Helper()
	s, data := startServer(t), content(1, servedSize)
	p := s.dial(t)
	p.store("file", data)
	return s, p, data
}

func TestPullSendsWhatIsFetchedInTheOrderAsked(t *testing.T) {
	t.Parallel()
	_, p, data := serveFile(t)
	get, start := p.beginGet(fields{"name": "file"})
	if get.Tx < 0x80000000 || start.size != servedSize || start.behaviour != pull || string(start.payload) != "file" {
		t.Errorf("got %v with size %d and behaviour %d", start, start.size, start.behaviour)
	}
	assertRanges(t, "missing", get.Missing, ranges.Span(0, servedSize))
	p.assertNone("a chunk that was not fetched", is(txChunk))

	p.send(frame{kind: txFetch, tx: get.Tx, start: mib + 1, end: math.MaxUint64})
	p.send(fetchFrame(get.Tx, 7, mib+1))
	p.send(fetchFrame(get.Tx, 100, 200))
	p.receive(get.Tx, data, mib+1, servedSize)
	p.receive(get.Tx, data, 7, mib+1)
	p.receive(get.Tx, data, 100, 200)
	p.assertNone("an early end", inTx(get.Tx, txChunk, txFinish))

	p.send(fetchFrame(get.Tx, 0, 7))
	p.receive(get.Tx, data, 0, 7)
	p.awaitFinish(get.Tx)
}

func TestRangesAlreadyHadAreNotSent(t *testing.T) {
	t.Parallel()
	_, p, data := serveFile(t)
	have := [][]int64{{0, 100}, {mib, 3 * mib}}
	for _, mode := range []string{"pull", "push"} {
		get, _ := p.beginGet(fields{"name": "file", "mode": mode, "have": have})
		missing := ranges.Span(100, mib).Union(ranges.Span(3*mib, servedSize))
		assertRanges(t, "missing", get.Missing, missing)
		for r := range missing.All() {
			if mode == "pull" {
				p.send(fetchFrame(get.Tx, r.Start, r.End))
			}
			p.receive(get.Tx, data, r.Start, r.End)
		}
		p.awaitFinish(get.Tx)
	}
}

func TestPullWithNothingMissingFinishesAtOnce(t *testing.T) {
	t.Parallel()
	_, p, _ := serveFile(t)
	p.store("empty", nil)
	for _, with := range []fields{{"name": "empty"}, {"name": "file", "have": [][]int64{{0, servedSize}}}} {
		get, _ := p.beginGet(with)
		p.awaitFinish(get.Tx)
	}
}

func TestOnlyHaveMarksADownloadDone(t *testing.T) {
	t.Parallel()
	s, p, data := serveFile(t)
	get, _ := p.beginGet(fields{"name": "file", "mode": "push"})
	p.receive(get.Tx, data, 0, servedSize)
	p.awaitFinish(get.Tx)
	all := ranges.Span(0, servedSize)
	assertRanges(t, "missing after sending", only(t, p.call("transfers", nil).Transfers).Missing, all)

	have := func(start, end int64) fields {
		return fields{"transfer": get.Transfer, "ranges": [][]int64{{start, end}}}
	}
	p.call("have", have(0, 10))
	missing := ranges.Span(10, mib).Union(ranges.Span(2*mib, servedSize))
	assertRanges(t, "missing after have", p.call("have", have(mib, 2*mib)).Missing, missing)
	p.callFails("invalid_range", "have", have(0, servedSize+1))

	s.crash()
	p = s.dial(t)
	resumed, _ := p.beginGet(fields{"transfer": get.Transfer})
	assertRanges(t, "missing after a crash", resumed.Missing, missing)
	replaced, _ := p.beginGet(fields{"transfer": get.Transfer, "have": [][]int64{{0, 5}}})
	assertRanges(t, "missing after a get with have", replaced.Missing, ranges.Span(5, servedSize))
	emptied, _ := p.beginGet(fields{"transfer": get.Transfer, "have": [][]int64{}})
	assertRanges(t, "missing after a get with an empty have", emptied.Missing, all)

	assertRanges(t, "missing at the end", p.call("have", have(0, servedSize)).Missing, ranges.Set{})
	s.assertNoTransfers(t)
}

func TestCanceledPullKeepsItsTransferAndVersion(t *testing.T) {
	t.Parallel()
	_, p, data := serveFile(t)
	first, _ := p.beginGet(fields{"name": "file"})
	p.sendAcked(frame{kind: txCancel, tx: first.Tx})
	p.sendRefused("unknown_transaction", fetchFrame(first.Tx, 0, 1))
	p.store("file", content(2, servedSize))

	for _, with := range []fields{{"transfer": first.Transfer}, {"file": first.File.ID}} {
		with["mode"] = "push"
		get, _ := p.beginGet(with)
		assertDescribes(t, get.File, "file", data)
		p.receive(get.Tx, data, 0, servedSize)
		p.awaitFinish(get.Tx)
	}
	p.call("abort", fields{"transfer": first.Transfer})
	p.callFails("not_found", "get", fields{"transfer": first.Transfer})
	p.assertStored("file", content(2, servedSize))
}

func TestEachDirectionHasItsOwnTxIDs(t *testing.T) {
	t.Parallel()
	_, p, data := serveFile(t)
	get, _ := p.beginGet(fields{"name": "file"})
	p.nextTx = get.Tx
	other := content(2, 100)
	assertDescribes(t, p.store("other", other), "other", other)
	p.send(fetchFrame(get.Tx, 0, servedSize))
	p.receive(get.Tx, data, 0, servedSize)
	p.awaitFinish(get.Tx)
}

func TestDownloadsTakeTurns(t *testing.T) {
	t.Parallel()
	const size = 24 * mib
	p := startServer(t).dial(t)
	p.store("large", content(1, size))
	p.store("small", content(2, 100))
	large, _ := p.beginGet(fields{"name": "large"})
	small, _ := p.beginGet(fields{"name": "small"})

	// While the peer is locked it reads nothing, so the large download cannot be over before the second fetch.
	p.mu.Lock()
	p.send(fetchFrame(large.Tx, 0, size))
	p.send(fetchFrame(small.Tx, 0, 100))
	p.mu.Unlock()
	if first := p.await("TX_FINISH", is(txFinish)); first.tx != small.Tx {
		t.Error("the small download waited for all of the large one")
	}
}
