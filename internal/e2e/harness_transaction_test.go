package e2e

import (
	"testing"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
)

func startFrame(tx uint32, name string, size int64, behaviour byte) frame {
	return frame{kind: txStart, tx: tx, size: size, behaviour: behaviour, payload: []byte(name)}
}

func chunkFrame(tx uint32, offset int64, data []byte) frame {
	return frame{kind: txChunk, tx: tx, start: uint64(offset), payload: data}
}

func fetchFrame(tx uint32, start, end int64) frame {
	return frame{kind: txFetch, tx: tx, start: uint64(start), end: uint64(end)}
}

func finishFrame(tx uint32) frame { return frame{kind: txFinish, tx: tx} }

// begin starts a transaction and waits until it is accepted.
func (p *peer) begin(name string, size int64, behaviour byte) uint32 {
	p.t.Helper()
	tx := p.newTx()
	p.sendAcked(startFrame(tx, name, size, behaviour))
	return tx
}

// beginPut starts a transaction that is bound to the transfer with this name, size and key.
func (p *peer) beginPut(name, key string, size int64, behaviour byte) (uint32, result) {
	p.t.Helper()
	put := p.call("put", fields{"name": name, "size": size, "key": key, "tx": p.nextTx})
	return p.begin(name, size, behaviour), put
}

// sendChunks sends data[start:end] in chunks whose edges miss those of the blocks.
func (p *peer) sendChunks(tx uint32, data []byte, start, end int64) {
	p.t.Helper()
	const chunkSize = 300_000
	for ; start < end; start += chunkSize {
		p.send(chunkFrame(tx, start, data[start:min(start+chunkSize, end)]))
	}
}

// answerFetches serves a pull until the wanted bytes have been asked for, and then finishes it.
// A fetch of any other byte fails the test.
func (p *peer) answerFetches(tx uint32, data []byte, wanted ranges.Set) {
	p.t.Helper()
	for !wanted.Empty() {
		r := p.await("TX_FETCH", inTx(tx, txFetch)).span().Intersect(ranges.Range{End: int64(len(data))})
		if r.Len() == 0 || !wanted.Contains(r) {
			p.t.Fatalf("the server fetched %v, but lacks only %v", r, wanted)
		}
		p.sendChunks(tx, data, r.Start, r.End)
		wanted = wanted.Subtract(ranges.Of(r))
	}
	p.send(finishFrame(tx))
}

// store makes a file by a plain push.
func (p *peer) store(name string, data []byte) control.File {
	p.t.Helper()
	tx := p.begin(name, int64(len(data)), push)
	p.sendChunks(tx, data, 0, int64(len(data)))
	p.sendAcked(finishFrame(tx))
	return p.awaitStored(tx)
}

// beginGet asks for a download and returns the result and the TX_START.
func (p *peer) beginGet(with fields) (result, frame) {
	p.t.Helper()
	get := p.call("get", with)
	return get, p.await("TX_START", inTx(get.Tx, txStart))
}

// receive takes chunks that must hold exactly data[start:end], in ascending order.
func (p *peer) receive(tx uint32, data []byte, start, end int64) {
	p.t.Helper()
	for start < end {
		f := p.await("TX_CHUNK", inTx(tx, txChunk, txFinish))
		r := f.span()
		if f.kind != txChunk || r.Start != start || r.End > end {
			p.t.Fatalf("got %v, want a chunk from %d to at most %d", f, start, end)
		}
		assertSame(p.t, f.payload, data[r.Start:r.End])
		start = r.End
	}
}

// awaitFinish checks that the next frame of a download is its last.
func (p *peer) awaitFinish(tx uint32) {
	p.t.Helper()
	if f := p.await("TX_FINISH", inTx(tx, txChunk, txFinish)); f.kind != txFinish {
		p.t.Fatalf("got %v, want TX_FINISH", f)
	}
}

// assertStored checks the record and the bytes of a name's newest version, and returns the record.
func (p *peer) assertStored(name string, data []byte) control.File {
	p.t.Helper()
	get, _ := p.beginGet(fields{"name": name, "mode": "push"})
	assertDescribes(p.t, get.File, name, data)
	p.receive(get.Tx, data, 0, int64(len(data)))
	p.awaitFinish(get.Tx)
	p.call("abort", fields{"transfer": get.Transfer})
	return get.File
}

func assertRanges(t *testing.T, what string, got, want ranges.Set) {
	t.Helper()
	if !got.Equal(want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}
