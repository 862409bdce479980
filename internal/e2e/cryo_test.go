package e2e

import (
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/testenv"
)

func TestDiskCryoIsOffUnlessNamed(t *testing.T) {
	t.Parallel()
	s := startServer(t, "--gateway", "yamp")
	if _, code := s.cryoConnect(t, s.token); code != "not_found" {
		t.Errorf("the upgrade got %q", code)
	}
}

func TestDiskCryo(t *testing.T) {
	t.Parallel()
	s := startServer(t, "--gateway", "cryo", "--max-transactions", "4")
	for name, test := range map[string]func(*testing.T, *server, *cryoPeer){
		"upgrade": cryoTestUpgrade, "frames": cryoTestFrames, "endings": cryoTestEndings, "plain": cryoTestPlain,
		"cut": cryoTestCut, "resume": cryoTestResume, "refusals": cryoTestRefusals, "download": cryoTestDownload, "node": cryoTestNode,
	} {
		t.Run(name, func(t *testing.T) { test(t, s, s.cryoDial(t, s.token)) })
	}
}

func cryoTestUpgrade(t *testing.T, s *server, running *cryoPeer) {
	token := "&authorization=Bearer+" + s.token
	for query, want := range map[string]string{
		"x-cryo-sid=1": "unauthorized", token: "invalid_handshake",
		"x-cryo-sid=0e1c8c2e-5b0a-4f4e-9d55-3f1f6d8f1a10" + token: "invalid_handshake",
		fmt.Sprint("X-Cryo-SID=", running.sid, token):             "sid_in_use",
		fmt.Sprint("x-cryo-sid=", int64(running.sid), token):      "sid_in_use",
	} {
		if _, got := s.cryoUpgrade(t, 1, query, ""); got != want {
			t.Errorf("%s: got %q, want %q", query, got, want)
		}
	}
	if _, got := s.cryoConnect(t, s.token, "Origin: http://other.test"); got != "forbidden" {
		t.Errorf("another origin got %q", got)
	}
	running.await("the ACK of BYE", isAck(running.sendNumbered(bye, []byte("done"))))
	running.awaitClose()
	var again *cryoPeer
	eventually(t, "the SID to be free", func() bool {
		again, _ = s.cryoUpgrade(t, running.sid, fmt.Sprint("x-cryo-sid=", running.sid, token), "")
		return again != nil
	})
	if info := again.await("the first frame", func(frame) bool { return true }); info.kind != endpointInfo || info.version != 1 || info.flags != 1 {
		t.Errorf("the session began with %+v", info)
	}
}

func cryoTestFrames(t *testing.T, _ *server, p *cryoPeer) {
	pongOf := func(ack uint32) func(frame) bool {
		return func(f frame) bool { return f.kind == pingPong && f.ack == ack && string(f.payload) == "pong" }
	}
	ack := p.sendNumbered(pingPong, []byte("ping"))
	p.await("the pong", pongOf(ack))
	for pongs := 1; ; pongs++ { // as Cryo's own clients answer a pong
		must(t, p.write(p.encode(pingPong, ack, []byte("ping"))))
		p.call("whoami", nil)
		if _, answered := p.take(pongOf(ack)); !answered {
			break
		} else if pongs > 200 {
			t.Fatal("ping and pong go on without end")
		}
	}
	ack = p.sendNumbered(pingPong, []byte("pong"))
	p.assertNone("an answer to a pong", func(f frame) bool { return f.ack == ack && (f.kind == pingPong || f.kind == ackFrame) })

	p.await("the ACK of TX_FLOW", isAck(p.sendNumbered(cryoFlow, push)))
	if text := p.awaitRefusal(p.sendNumbered(cryoFlow, pull), "unsupported"); !strings.Contains(text, "TX_PUSH") {
		t.Errorf("the refusal of pull flow does not say what to do: %s", text)
	}
	p.sendNumbered(cryoPull, uint64(1))
	p.awaitError("unsupported")
	p.awaitRefusal(p.sendNumbered(cryoFlow, byte(2)), "invalid_transaction")
	p.awaitRefusal(p.sendNumbered(binaryData, []byte("x")), "unsupported")
	p.awaitRefusal(p.sendNumbered(utf8Data, []byte{0xff}), "invalid_text")
	p.awaitRefusal(p.sendNumbered(utf8Data, []byte("hello")), "invalid_request")
	p.awaitRefusal(p.sendNumbered(utf8Data, make([]byte, mib+1)), "too_large")
	p.await("the ACK of ERROR", isAck(p.sendNumbered(errorFrame, []byte("text"))))
}

func cryoTestEndings(t *testing.T, s *server, p *cryoPeer) {
	must(t, p.conn.Write(t.Context(), websocket.MessageText, []byte("text")))
	p.awaitEnd("malformed_frame")

	p = s.cryoDial(t, s.token)
	p.sendNumbered(endpointInfo, uint32(2), uint64(1))
	p.awaitEnd("unsupported_version")

	p = s.cryoDial(t, s.token)
	must(t, p.write(frame{sid: p.sid + 1, kind: bye}.encode()))
	p.awaitEnd("wrong_sid")

	p = s.cryoDial(t, s.token)
	p.start("oversize", make([]byte, 16*mib+1))
	p.awaitEnd("malformed_frame")

	admin := s.restClient(t)
	token := admin.aclToken(control.TokenRequest{}, "read")
	p = s.cryoDial(t, token.Secret)
	admin.do("DELETE", "/api/v1/tokens/"+token.ID, nil).expect(204)
	p.awaitEnd("unauthorized")
	admin.assertAbsent("oversize")
}

func cryoTestPlain(t *testing.T, s *server, p *cryoPeer) {
	p.call("watch", fields{"prefix": "plain/", "cursor": "now"})
	watch := p.nextID
	a, b := content(1, mib+7), content(2, 300)
	first, second := p.start("plain/a", a[:5], nil), p.start("", b[:100])
	must(t, p.write(p.encode(txChunk, first, a[5:])))
	must(t, p.write(p.encode(txChunk, second, b[100:])))
	p.sendAcked(finishFrame(second))
	p.sendAcked(finishFrame(first))
	assertDescribes(t, p.awaitStored(first), "plain/a", a)
	assertDescribes(t, p.awaitStored(second), "anonymous", b)
	assertDescribes(t, p.awaitStored(p.push("empty")), "empty", nil)
	s.restClient(t).assertHolds("plain/a", a)
	p.awaitMessage("the watch's event", utf8Data, func(m message) bool { return m.Event == "stored" && m.Tx == nil && m.File.Name == "plain/a" })
	p.call("cancel", fields{"request": watch})

	id := p.request("store", fields{"name": "small", "size": len(b), "blake3": digest(b), "tx": p.nextTx})
	p.push("", b[:1], b[1:])
	assertDescribes(t, p.result(id).File, "small", b)
}

// cutChunk sends the beginning of a WebSocket frame that holds a TX_CHUNK, and drops the connection.
func (p *cryoPeer) cutChunk(tx uint32, data []byte, sent int) {
	p.t.Helper()
	message := p.encode(txChunk, tx, data)
	const binaryFinal, maskedLong, mask = 0x82, 0xff, 0x5a
	raw := append(binary.BigEndian.AppendUint64([]byte{binaryFinal, maskedLong}, uint64(len(message))), mask, mask, mask, mask)
	for _, b := range message[:len(message)-len(data)+sent] {
		raw = append(raw, b^mask)
	}
	_, err := p.socket.Write(raw)
	must(p.t, err)
	must(p.t, p.socket.(interface{ CloseWrite() error }).CloseWrite())
	p.awaitClose()
}

func cryoTestCut(t *testing.T, s *server, other *cryoPeer) {
	data := content(3, 512*kib)
	for _, sent := range []int{0, 1, 256 * kib, len(data) - 1, len(data)} {
		p := s.cryoDial(t, s.token)
		tx := p.start("cut")
		p.await("the ACK of TX_START", isAck(p.nextAck-1))
		p.cutChunk(tx, data, sent)
	}
	eventually(t, "the cut uploads to be deleted", func() bool {
		return !slices.ContainsFunc(other.call("transfers", nil).Transfers, func(t control.Transfer) bool { return t.Name == "cut" })
	})
	other.assertAbsent("cut")
}

func cryoTestResume(t *testing.T, s *server, p *cryoPeer) {
	data := content(4, 3*mib+5)
	put := fields{"name": "resumed", "size": len(data), "key": "k", "tx": 1}
	transfer := p.call("put", put).Transfer
	tx := p.start("")
	p.await("the ACK of TX_START", isAck(p.nextAck-1))
	p.cutChunk(tx, data, 2*mib+1000)

	p = s.cryoDial(t, s.token)
	eventually(t, "the bytes before the cut", func() bool {
		return slices.ContainsFunc(p.call("transfers", nil).Transfers, func(t control.Transfer) bool { return t.ID == transfer && t.Done >= 2*mib })
	})
	p.callFails("incomplete", "commit", fields{"transfer": transfer, "blake3": digest(data)})
	p.call("discard", fields{"transfer": transfer, "ranges": ranges.Span(0, mib)})
	assertRanges(t, "missing", p.call("put", put).Missing, ranges.Span(0, mib).Add(ranges.Range{Start: 2 * mib, End: int64(len(data))}))
	p.sendAcked(finishFrame(p.start("", data[:3], slices.Concat(data[3:mib], data[2*mib:3*mib]))))

	p.call("discard", fields{"transfer": transfer, "ranges": ranges.Span(0, mib)})
	for _, r := range []ranges.Range{{Start: 3 * mib, End: int64(len(data))}, {End: mib}} {
		p.call("put", fields{"transfer": transfer, "tx": p.nextTx, "ranges": ranges.Of(r)})
		p.sendAcked(finishFrame(p.start("", data[r.Start:r.End])))
	}
	assertDescribes(t, p.call("commit", fields{"tx": p.nextTx - 1, "blake3": digest(data)}).File, "resumed", data)
	s.restClient(t).assertHolds("resumed", data)

	// Nothing can stop the sender of a file that is stored already, so its bytes are dropped.
	p.request("put", fields{"name": "resumed", "size": len(data), "blake3": digest(data), "tx": p.nextTx})
	p.sendAcked(finishFrame(p.start("", data)))
	p.request("put", fields{"name": "stream", "size": -1, "tx": p.nextTx})
	assertDescribes(t, p.call("commit", fields{"tx": p.push("", data[:9]), "blake3": digest(data[:9])}).File, "stream", data[:9])
	p.assertNone("an ERROR", is(errorFrame))
}

func cryoTestRefusals(t *testing.T, _ *server, p *cryoPeer) {
	x := []byte("x")
	for _, name := range []string{"../up", "\xff", strings.Repeat("n", 1025)} {
		start := p.nextAck
		p.push(name, make([]byte, 2*mib))
		p.awaitRefusal(start, "invalid_name")
		p.awaitRefusal(start+1, "invalid_name")
	}
	p.awaitRefusal(p.sendNumbered(txFinish, uint32(99)), "unknown_transaction")
	must(t, p.write(p.encode(txChunk, uint32(99), x)))
	p.awaitError("unknown_transaction")

	p.call("put", fields{"name": "short", "size": 1, "tx": p.nextTx})
	p.start("", x, x)
	p.awaitError("invalid_range")

	twice := p.start("twice", x)
	p.awaitRefusal(p.sendNumbered(txStart, twice), "duplicate_transaction")
	p.awaitRefusal(p.sendNumbered(txFinish, twice), "duplicate_transaction")
	p.assertAbsent("twice")

	for range 4 {
		p.start("open", x)
	}
	p.start("fifth")
	p.awaitRefusal(p.nextAck-1, "limit_exceeded")
	p.sendNumbered(errorFrame, fmt.Appendf(nil, `{"tx":%d}`, twice+1))
	p.awaitRefusal(p.sendNumbered(txFinish, twice+1), "canceled")
	p.awaitStored(p.push("fifth", x))
	p.assertAbsent("open")
}

func cryoTestDownload(t *testing.T, s *server, p *cryoPeer) {
	data := content(5, mib+11)
	s.restClient(t).put("down", data)
	p.callFails("unsupported", "get", fields{"name": "down", "mode": "pull"})
	get, got := p.download(fields{"name": "down"})
	assertSame(t, got, data)
	p.call("have", fields{"transfer": get.Transfer, "ranges": ranges.Span(10, 500_000)})
	_, got = p.download(fields{"transfer": get.Transfer, "mode": "push"})
	assertSame(t, got, slices.Concat(data[:10], data[500_000:]))

	p.sendAcked(frame{kind: endpointInfo, version: 1})
	p.callFails("unsupported", "get", fields{"name": "down"})
}

func cryoTestNode(t *testing.T, s *server, _ *cryoPeer) {
	node := testenv.Program(t, "node")
	if _, err := os.Stat(moduleRoot + "/web/node_modules/ws"); err != nil {
		testenv.Skip(t, "needs web/node_modules; run npm ci in web")
	}
	cmd := exec.Command(node, moduleRoot+"/web/test/gateways/cryo.mjs")
	cmd.Env = environment(t.TempDir(), "HAUL_URL="+s.url(), "HAUL_TOKEN="+s.token)
	if out := startProcess(t, cmd).succeeds(); out != "passed\n" {
		t.Errorf("the script stopped early:\n%s", out)
	}
}

func TestDiskCryoEndsSessionsOverTheLimits(t *testing.T) {
	t.Parallel()
	s := startServer(t, "--gateway", "cryo", "--first-frame-timeout", "1s", "--max-unacknowledged", "8")
	for code, requests := range map[string]int{"no frame came": 0, "unacknowledged": 9} {
		sid := uint64(requests)
		conn, _, err := websocket.Dial(t.Context(), fmt.Sprint(s.url(), "/cryo?x-cryo-sid=", sid, "&authorization=Bearer+", s.token), nil) //nolint:bodyclose // Dial closes it
		must(t, err)
		for range requests {
			must(t, conn.Write(t.Context(), websocket.MessageBinary, frame{sid: sid, kind: utf8Data, payload: []byte(`{"id":1,"op":"whoami"}`)}.encode()))
		}
		var all []byte
		for data := []byte{}; err == nil; _, data, err = conn.Read(t.Context()) {
			all = append(all, data...)
		}
		if !strings.Contains(string(all), code) {
			t.Errorf("the session ended with %v, and without %q in %q", err, code, all)
		}
	}
}
