package e2e

import (
	"fmt"
	"testing"

	"github.com/haul/haul/api/ranges"
)

func TestPlainUpload(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	for name, send := range map[string]func(p *peer, name string, data []byte, size int64) uint32{
		"push": func(p *peer, name string, data []byte, size int64) uint32 {
			tx := p.begin(name, size, push)
			p.sendChunks(tx, data, 0, size)
			p.sendAcked(finishFrame(tx))
			return tx
		},
		"pull": func(p *peer, name string, data []byte, size int64) uint32 {
			tx := p.begin(name, size, pull)
			p.answerFetches(tx, data, ranges.Span(0, size))
			return tx
		},
		"unknown length": func(p *peer, name string, data []byte, size int64) uint32 {
			tx := p.begin(name, -1, push)
			p.sendChunks(tx, data, 0, size)
			p.sendAcked(finishFrame(tx))
			return tx
		},
		"full chunks without waiting": func(p *peer, name string, data []byte, size int64) uint32 {
			tx := p.newTx()
			p.send(startFrame(tx, name, size, push))
			p.send(chunkFrame(tx, 0, nil))
			for at := int64(0); at < size; at += mib {
				p.send(chunkFrame(tx, at, data[at:min(at+mib, size)]))
			}
			p.send(finishFrame(tx))
			return tx
		},
		"out of order": func(p *peer, name string, data []byte, size int64) uint32 {
			return sendShuffled(p, p.begin(name, size, push), data, 0)
		},
		"out of order with overlaps": func(p *peer, name string, data []byte, size int64) uint32 {
			return sendShuffled(p, p.begin(name, size, push), data, 150_000)
		},
		"out of order with unknown length": func(p *peer, name string, data []byte, _ int64) uint32 {
			return sendShuffled(p, p.begin(name, -1, push), data, 0)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := s.dial(t)
			for _, size := range []int64{0, 1, mib - 1, mib, mib + 1, 3*mib + 7} {
				name, data := fmt.Sprint(name, "/", size), content(1, size)
				assertDescribes(t, p.awaitStored(send(p, name, data, size)), name, data)
				p.assertStored(name, data)
			}
			p.assertNone("an ERROR", is(errorFrame))
		})
	}
}

func sendShuffled(p *peer, tx uint32, data []byte, overlap int) uint32 {
	const step = 100_003
	for _, i := range seeded(1).Perm((len(data) + step - 1) / step) {
		p.send(chunkFrame(tx, int64(i*step), data[i*step:min((i+1)*step+overlap, len(data))]))
	}
	p.sendAcked(finishFrame(tx))
	return tx
}

func TestPlainUploadWithHolesStoresNothing(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	const size = 2*mib + 10
	data := content(2, size)
	for name, test := range map[string]struct {
		declared int64
		hole     ranges.Range
	}{
		"the first byte":      {size, ranges.Range{Start: 0, End: 1}},
		"a middle byte":       {size, ranges.Range{Start: mib + 5, End: mib + 6}},
		"a block":             {size, ranges.Range{Start: mib, End: 2 * mib}},
		"the last byte":       {size, ranges.Range{Start: size - 1, End: size}},
		"everything":          {size, ranges.Range{Start: 0, End: size}},
		"a byte of a stream":  {-1, ranges.Range{Start: 300_000, End: 300_001}},
		"a block of a stream": {-1, ranges.Range{Start: mib, End: 2 * mib}},
	} {
		t.Run(name, func(t *testing.T) {
			p := s.dial(t)
			tx := p.begin(name, test.declared, push)
			p.sendChunks(tx, data, 0, test.hole.Start)
			p.sendChunks(tx, data, test.hole.End, size)
			p.sendRefused("incomplete", finishFrame(tx))
			p.assertAbsent(name)
		})
	}
}

func TestUnfinishedPlainUploadStoresNothing(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	data := content(3, 2*mib)
	for name, end := range map[string]func(*peer, uint32){
		"TX_CANCEL": func(p *peer, tx uint32) { p.sendAcked(frame{kind: txCancel, tx: tx}) },
		"BYE":       func(p *peer, _ uint32) { p.send(frame{kind: bye}); p.awaitClose() },
		"hang-up":   func(p *peer, _ uint32) { p.call("whoami", nil); p.hangUp() },
	} {
		p, watcher := s.dial(t), s.dial(t)
		tx := p.begin(name, -1, push)
		p.sendChunks(tx, data, 0, 2*mib)
		end(p, tx)
		// Nothing can resume a plain upload, so it must not hold space either.
		eventually(t, "the transfer to go after "+name, func() bool { return len(watcher.call("transfers", nil).Transfers) == 0 })
		watcher.assertAbsent(name)
	}
}

func TestStoredFileSurvivesACrash(t *testing.T) {
	t.Parallel()
	s, data := startServer(t), content(4, 2*mib+1)
	stored := s.dial(t).store("file", data)
	s.crash()
	if got := s.dial(t).assertStored("file", data); got.ID != stored.ID {
		t.Errorf("the file's id changed from %s to %s", stored.ID, got.ID)
	}
}

func TestTransactionsShareAConnection(t *testing.T) {
	t.Parallel()
	p := startServer(t).dial(t)
	const size, step = 2 * mib, 256 * kib
	files := map[uint32][]byte{}
	for i := range 4 {
		files[p.begin(fmt.Sprint("file-", p.nextTx), size, push)] = content(byte(i), size)
	}
	for at := int64(0); at < size; at += step {
		for tx, data := range files {
			p.sendChunks(tx, data, at, at+step)
		}
	}
	for tx := range files {
		p.send(finishFrame(tx))
	}
	for tx, data := range files {
		p.assertStored(p.awaitStored(tx).Name, data)
	}
}

func TestFinishedTxIDCanBeUsedAgain(t *testing.T) {
	t.Parallel()
	p := startServer(t).dial(t)
	for i := range 3 {
		p.nextTx = 0
		data := content(byte(i), 100)
		assertDescribes(t, p.store("file", data), "file", data)
	}
}
