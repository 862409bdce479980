package e2e

import (
	"math"
	"net/http"
	"testing"

	"github.com/coder/websocket"
)

// A bystander is an upload and a download that stand half done while something else goes wrong.
type bystander struct {
	peer             *peer
	data             []byte
	upload, download uint32
}

const bystanderSize = 400 * kib

func startBystander(p *peer) bystander {
	p.t.Helper()
	b := bystander{peer: p, data: content(1, bystanderSize)}
	p.store("bystander", b.data)
	get, _ := p.beginGet(fields{"name": "bystander"})
	b.download, b.upload = get.Tx, p.begin("bystander", bystanderSize, push)
	p.sendChunks(b.upload, b.data, 0, bystanderSize/2)
	p.send(fetchFrame(b.download, 0, bystanderSize/2))
	p.receive(b.download, b.data, 0, bystanderSize/2)
	return b
}

func (b bystander) assertUnharmed() {
	p := b.peer
	p.t.Helper()
	p.sendChunks(b.upload, b.data, bystanderSize/2, bystanderSize)
	p.sendAcked(finishFrame(b.upload))
	assertDescribes(p.t, p.awaitStored(b.upload), "bystander", b.data)
	p.send(fetchFrame(b.download, bystanderSize/2, bystanderSize))
	p.receive(b.download, b.data, bystanderSize/2, bystanderSize)
	p.awaitFinish(b.download)
	p.assertNone("a further ERROR or TX_CANCEL", func(f frame) bool { return f.kind == errorFrame || f.kind == txCancel })
}

func TestUndecodableFrameEndsOnlyItsConnection(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	b := startBystander(s.dial(t))
	const sid = 0x0102030405060708
	encode := func(f frame) []byte {
		f.sid = sid
		return f.encode()
	}
	messages := map[string][]byte{
		"an empty message":       {},
		"only a SID":             encode(frame{})[:8],
		"an unknown type":        encode(frame{kind: 0x77}),
		"a long ACK":             encode(frame{kind: ackFrame, payload: []byte{0}}),
		"a long TX_FINISH":       encode(frame{kind: txFinish, payload: []byte{0}}),
		"neither ping nor pong":  encode(frame{kind: pingPong, payload: []byte("pang")}),
		"a chunk over the limit": encode(chunkFrame(1, 0, make([]byte, mib+1))),
	}
	for name, kind := range map[string]byte{
		"ENDPOINT_INFO": endpointInfo, "BYE": bye, "ACK": ackFrame, "ERROR": errorFrame, "UTF8DATA": utf8Data, "BINARYDATA": binaryData,
		"TX_START": txStart, "TX_CHUNK": txChunk, "TX_FINISH": txFinish, "TX_FETCH": txFetch, "TX_CANCEL": txCancel,
	} {
		whole := encode(frame{kind: kind})
		messages["a short "+name] = whole[:len(whole)-1]
	}
	for name, message := range messages {
		t.Run(name, func(t *testing.T) {
			p := s.dial(t)
			copy(message, frame{sid: p.sid}.encode()[:8])
			must(t, p.write(message))
			p.awaitError("malformed_frame")
			p.awaitClose()
		})
	}
	t.Run("a text message", func(t *testing.T) {
		p := s.dial(t)
		must(t, p.conn.Write(t.Context(), websocket.MessageText, []byte("hello, is this a chat?")))
		p.awaitError("malformed_frame")
		p.awaitClose()
	})
	t.Run("another session's SID", func(t *testing.T) {
		p := s.dial(t)
		must(t, p.write(frame{sid: b.peer.sid, kind: txCancel, tx: b.upload}.encode()))
		p.awaitError("wrong_sid")
		p.awaitClose()
	})
	t.Run("a wrong version", func(t *testing.T) {
		p := s.connect(t, "camp")
		ack := p.send(frame{kind: endpointInfo, version: 2, flags: 1})
		p.awaitClose()
		if next := p.await("ERROR", func(f frame) bool { return f.kind != endpointInfo }); next.kind != errorFrame {
			t.Errorf("got %v, want first an ERROR and no ACK of %d", next, ack)
		} else if !isMessage(errorFrame, func(m message) bool { return m.Error != nil && m.Error.Code == "unsupported_version" })(next) {
			t.Errorf("got %v, want unsupported_version", next)
		}
		p.await("BYE", is(bye))
	})
	t.Run("a wrong token", func(t *testing.T) {
		if _, status := s.upgrade(t, "authorization=Bearer%20wrong&x-camp-sid=1", offering("camp")); status != http.StatusUnauthorized {
			t.Errorf("got status %d, want 401", status)
		}
	})
	b.assertUnharmed()
}

func TestRefusedTransactionHarmsNoOther(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	chunkPastTheEnd := func(behaviour byte, offset uint64, length int) func(*peer) uint32 {
		return func(p *peer) uint32 {
			tx := p.begin("refused", 100, behaviour)
			p.sendRefused("invalid_range", frame{kind: txChunk, tx: tx, start: offset, payload: make([]byte, length)})
			return tx
		}
	}
	badStart := func(code, name string, size int64, behaviour byte) func(*peer) uint32 {
		return func(p *peer) uint32 {
			tx := p.newTx()
			p.sendRefused(code, startFrame(tx, name, size, behaviour))
			return tx
		}
	}
	for name, offend := range map[string]func(*peer) uint32{
		"a chunk one byte too long":      chunkPastTheEnd(push, 0, 101),
		"a chunk after the end":          chunkPastTheEnd(push, 100, 1),
		"a chunk past the end of a pull": chunkPastTheEnd(pull, 50, 51),
		"a chunk at a negative offset":   chunkPastTheEnd(push, 1<<63, 1),
		"a chunk whose end wraps around": chunkPastTheEnd(push, math.MaxUint64, 2),
		"a pull of unknown length":       badStart("invalid_transaction", "refused", -1, pull),
		"a size below -1":                badStart("invalid_transaction", "refused", -2, push),
		"an unknown behaviour":           badStart("invalid_transaction", "refused", 100, 2),
		"a climbing name":                badStart("invalid_name", "../refused", 100, push),
		"a name that is not UTF-8":       badStart("invalid_name", "caf\xe9", 100, push),
		"a size that no disk holds":      badStart("too_large", "refused", math.MaxInt64, push),
	} {
		t.Run(name, func(t *testing.T) {
			p := s.dial(t)
			b := startBystander(p)
			tx := offend(p)
			p.await("TX_CANCEL", inTx(tx, txCancel))
			// A chunk that was in flight is dropped without a further ERROR.
			p.send(chunkFrame(tx, 0, make([]byte, 100)))
			b.assertUnharmed()
			p.assertAbsent("refused")
		})
	}
}

func TestRefusedFrameLeavesItsTransactionRunning(t *testing.T) {
	t.Parallel()
	p := startServer(t).dial(t)
	b := startBystander(p)
	for _, bad := range [][2]uint64{
		{5, 5}, {6, 5}, {bystanderSize, bystanderSize + 1}, {bystanderSize + 1, bystanderSize + 2}, {1 << 63, math.MaxUint64},
	} {
		p.sendRefused("invalid_range", frame{kind: txFetch, tx: b.download, start: bad[0], end: bad[1]})
	}
	p.sendRefused("duplicate_transaction", startFrame(b.upload, "usurper", 1, push))
	p.sendRefused("unknown_transaction", fetchFrame(12345, 0, 1))
	p.sendRefused("unknown_transaction", finishFrame(12346))
	b.assertUnharmed()
	p.assertAbsent("usurper")
}

func TestBadRequestLeavesTheSessionRunning(t *testing.T) {
	t.Parallel()
	p := startServer(t).dial(t)
	b := startBystander(p)
	for _, test := range []struct {
		code, op string
		with     fields
	}{
		{"unknown_op", "levitate", nil},
		{"invalid_request", "put", fields{"name": "file", "tx": 50}},
		{"invalid_request", "put", fields{"name": "file", "tx": 51, "size": -2}},
		{"invalid_request", "put", fields{"name": "file", "tx": 52, "size": "large"}},
		{"invalid_request", "put", fields{"name": "file", "tx": 53, "size": 1, "mtime": "yesterday"}},
		{"invalid_request", "get", nil},
		{"invalid_request", "get", fields{"name": "bystander", "mode": "teleport"}},
		{"invalid_request", "get", fields{"name": "bystander", "have": [][]int{{5, 1}}}},
		{"invalid_request", "hashes", fields{"name": "bystander", "first": -1}},
		{"invalid_request", "commit", fields{"blake3": digest(nil)}},
		{"invalid_name", "stat", fields{"name": "a//b"}},
		{"not_found", "get", fields{"name": "absent"}},
		{"not_found", "get", fields{"file": "absent"}},
		{"not_found", "get", fields{"transfer": "absent"}},
		{"not_found", "commit", fields{"transfer": "absent", "blake3": digest(nil)}},
		{"not_found", "discard", fields{"transfer": "absent", "ranges": [][]int{{0, 1}}}},
		{"not_found", "have", fields{"transfer": "absent", "ranges": [][]int{{0, 1}}}},
		{"not_found", "hashes", fields{"file": "absent", "count": 1}},
		{"not_found", "abort", fields{"transfer": "absent"}},
		{"not_found", "remove", fields{"name": "absent"}},
	} {
		if got := p.reply(p.request(test.op, test.with)).Error; got == nil || got.Code != test.code || got.Message == "" || got.Retry {
			t.Errorf("%s %v: got %#v, want %s with an explanation and no retry", test.op, test.with, got, test.code)
		}
	}
	for _, text := range []string{"", "hello", "[1]", `{"id":1,"op":`} {
		p.send(frame{kind: utf8Data, payload: []byte(text)})
		invalid := func(m message) bool { return m.Error != nil && m.Error.Code == "invalid_request" }
		p.await("the refusal of "+text, func(f frame) bool { return isMessage(errorFrame, invalid)(f) || isMessage(utf8Data, invalid)(f) })
	}
	b.assertUnharmed()
}
