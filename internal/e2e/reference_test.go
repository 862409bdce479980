package e2e

import (
	"fmt"
	"math/rand/v2"
	"testing"
)

// These tests behave as the reference JavaScript implementation does where it departs from the specification.

func (s *server) dialAsReference(t *testing.T) *peer {
	t.Helper()
	sid := rand.Uint64()
	conn, status := s.upgrade(t, fmt.Sprintf("authorization=Bearer+%s&x-CAMP-sid=%d", s.token, sid), nil)
	if conn == nil {
		t.Fatalf("the upgrade was refused with status %d", status)
	}
	p := newPeer(t, conn, sid)
	p.nextAck, p.nextTx = 0, 0
	p.greet()
	return p
}

// sendDrifting sends chunk k at k bytes past its true offset.
func (p *peer) sendDrifting(tx uint32, data []byte, chunkSize int) {
	for k := 0; k*chunkSize < len(data); k++ {
		p.send(chunkFrame(tx, int64(k*chunkSize+k), data[k*chunkSize:min((k+1)*chunkSize, len(data))]))
	}
}

func TestReferencePushDrifts(t *testing.T) {
	t.Parallel()
	p := startServer(t).dialAsReference(t)
	for chunkSize, data := range map[int][]byte{
		1:        []byte("abc"),
		3:        []byte("abcdefghi"),
		64 * kib: content(1, 2*mib+5),
		mib:      content(2, 3*mib),
	} {
		tx := p.begin("drifting", -1, push)
		p.sendDrifting(tx, data, chunkSize)
		p.sendAcked(finishFrame(tx))
		assertDescribes(t, p.awaitStored(tx), "drifting", data)
		p.assertStored("drifting", data)
	}
}

func TestDriftIsForgivenNowhereElse(t *testing.T) {
	t.Parallel()
	s, data := startServer(t), []byte("abcdefghi")
	refused := func(p *peer, tx uint32) {
		t.Helper()
		p.sendRefused("incomplete", finishFrame(tx))
		p.assertAbsent("file")
	}

	withSubprotocol := s.dial(t)
	tx := withSubprotocol.begin("file", -1, push)
	withSubprotocol.sendDrifting(tx, data, 3)
	refused(withSubprotocol, tx)

	p := s.dialAsReference(t)
	knownSize := p.begin("file", 11, push)
	p.sendDrifting(knownSize, data, 3)
	refused(p, knownSize)

	widerGap := p.begin("file", -1, push)
	p.send(chunkFrame(widerGap, 0, data[:3]))
	p.send(chunkFrame(widerGap, 4, data[3:6]))
	p.sendRefused("invalid_range", chunkFrame(widerGap, 9, data[6:]))
	p.send(finishFrame(widerGap))
	p.assertAbsent("file")
}

func TestTrueOffsetsWorkWithoutTheSubprotocol(t *testing.T) {
	t.Parallel()
	p, data := startServer(t).dialAsReference(t), content(3, 2*mib+5)
	tx := p.begin("file", -1, push)
	p.sendChunks(tx, data, 0, int64(len(data)))
	p.sendAcked(finishFrame(tx))
	assertDescribes(t, p.awaitStored(tx), "file", data)
}

func TestReferencePullFinishesAtTheFirstFetchOfTheEnd(t *testing.T) {
	t.Parallel()
	const size = 13*mib + 5 // more than one fetch
	p, data := startServer(t).dialAsReference(t), content(4, size)
	tx := p.begin("file", size, pull)
	for next := int64(0); next < size; {
		r := p.await("TX_FETCH", inTx(tx, txFetch)).span()
		if r.Start != next {
			t.Fatalf("the server fetched %v, want a range from %d", r, next)
		}
		next = min(r.End, size)
		p.sendChunks(tx, data, r.Start, next)
	}
	p.sendAcked(finishFrame(tx))
	assertDescribes(t, p.awaitStored(tx), "file", data)
}

func TestReferenceReceiverAppendsAndWaitsForAcks(t *testing.T) {
	t.Parallel()
	const size = 3*mib + 5
	p, data := startServer(t).dialAsReference(t), content(5, size)
	p.store("file", data)
	p.sendAcked(frame{kind: utf8Data, payload: []byte(`{"id":"first","op":"whoami"}`)})
	// Binary data means nothing to the server, which says so and goes on.
	p.send(frame{kind: binaryData, payload: []byte{1, 2, 3}})
	p.awaitError("unsupported")

	// receive accepts only chunks that appending would put in the right place.
	get, _ := p.beginGet(fields{"name": "file"})
	p.sendAcked(fetchFrame(get.Tx, 0, 2*mib+1))
	p.sendAcked(fetchFrame(get.Tx, 2*mib+1, size))
	p.receive(get.Tx, data, 0, size)
	p.awaitFinish(get.Tx)
}

func TestReferenceByeCarriesAReason(t *testing.T) {
	t.Parallel()
	p := startServer(t).dialAsReference(t)
	p.send(frame{kind: bye, payload: []byte("done")})
	p.awaitClose()
	if f, ok := p.take(is(errorFrame)); ok {
		t.Errorf("the BYE was refused: %v", f)
	}
}
