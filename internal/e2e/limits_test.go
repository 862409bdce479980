package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
)

// limStart starts a server and half of an upload, which must be able to finish when the test has.
func limStart(t *testing.T, flags ...string) *server {
	t.Helper()
	t.Parallel()
	s := aclStartPlain(t, flags...)
	p, data := s.dial(t), content(7, 2000)
	tx := p.begin("bystander", 2000, push)
	p.sendChunks(tx, data, 0, 1000)
	t.Cleanup(func() {
		p.sendChunks(tx, data, 1000, 2000)
		p.send(finishFrame(tx))
		assertDescribes(t, p.awaitStored(tx), "bystander", data)
	})
	return s
}

func limMentions(t *testing.T, text, want string) {
	t.Helper()
	if !strings.Contains(text, want) {
		t.Errorf("%q does not say %q", text, want)
	}
}

// limMute opens a session that reads and acknowledges nothing by itself, and sends it the frames.
func (s *server) limMute(t *testing.T, frames ...frame) *peer {
	t.Helper()
	p := &peer{t: t, sid: rand.Uint64(), nextAck: 1}
	if p.conn, _ = s.upgrade(t, s.query(p.sid), offering("camp")); p.conn == nil {
		t.Fatal("the upgrade was refused")
	}
	p.conn.SetReadLimit(2 * mib)
	for _, f := range frames {
		p.send(f)
	}
	return p
}

// limDrain reads a mute session until the server ends it, and returns what the ERROR frames said.
func (p *peer) limDrain() (said string) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.t.Context(), patience)
	defer cancel()
	for {
		_, data, err := p.conn.Read(ctx)
		must(p.t, ctx.Err())
		if err != nil {
			return said
		}
		if f, _ := decodeFrame(data); f.kind == errorFrame {
			said += string(f.payload)
		}
	}
}

func limText(format string, args ...any) frame {
	return frame{kind: utf8Data, payload: fmt.Appendf(nil, format, args...)}
}

func (s *server) limSocket(t *testing.T, text string) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", s.addr)
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(patience)))
	_, err = io.WriteString(conn, text)
	must(t, err)
	return conn
}

// limRest returns what comes until the server closes or resets the connection.
func limRest(t *testing.T, conn net.Conn) string {
	t.Helper()
	rest, err := io.ReadAll(conn)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal("the server keeps the connection open")
	}
	return string(rest)
}

func TestDiskLimitOnConnections(t *testing.T) {
	s := limStart(t, "--max-connections", "3", "--first-frame-timeout", "1h")
	c := s.restClient(t)
	oldest := s.limSocket(t, "")
	for range 80 {
		s.limSocket(t, "GET / HT")
	}
	limRest(t, oldest) // sockets without a request make room for newer ones, and keep nobody out

	s.dial(t)
	last := s.dial(t)
	refused := c.unchecked(c.request("GET", "/api/v1/files", nil))
	refused.refused(http.StatusTooManyRequests, control.CodeLimitExceeded)
	limMentions(t, string(refused.body), "connections")
	if _, status := s.upgrade(t, s.query(1), &websocket.DialOptions{}); status != http.StatusTooManyRequests {
		t.Errorf("a fourth session got status %d", status)
	}
	c.do("GET", "/healthz", nil).expect(200)
	last.hangUp()
	eventually(t, "room for a request", func() bool { return c.unchecked(c.request("GET", "/readyz", nil)).status == 200 })
}

func TestDiskLimitOnTransactions(t *testing.T) {
	p := limStart(t, "--max-transactions", "2").dial(t)
	p.store("f", content(1, 10))
	first := p.begin("a", 1, push)
	p.begin("b", 1, push)
	limMentions(t, p.sendRefused(control.CodeLimitExceeded, startFrame(p.newTx(), "c", 1, push)).Error.Message, "2 transactions")
	p.beginGet(fields{"name": "f"})
	p.beginGet(fields{"name": "f"})
	limMentions(t, p.callFails(control.CodeLimitExceeded, "get", fields{"name": "f"}), "2 transactions")
	p.sendAcked(frame{kind: txCancel, tx: first})
	p.store("c", content(1, 10))
}

func TestDiskLimitOnFetches(t *testing.T) {
	s := limStart(t, "--max-fetches", "2")
	const size = 16 * mib
	s.restClient(t).put("f", make([]byte, size))
	p := s.dial(t)
	get, _ := p.beginGet(fields{"name": "f"})
	// While the inbox is locked nothing is read, and no socket has room for a whole answer.
	func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		for range 8 {
			p.send(fetchFrame(get.Tx, 0, size-1))
		}
	}()
	limMentions(t, p.awaitError(control.CodeLimitExceeded).Error.Message, "2 fetches")
}

func TestDiskLimitOnUnacknowledgedFrames(t *testing.T) {
	s := limStart(t, "--max-unacknowledged", "8")
	s.restClient(t).put("f", []byte("x"))
	p := s.limMute(t)
	for id := range 40 {
		if p.write(frame{sid: p.sid, kind: utf8Data, ack: uint32(id), payload: limText(`{"id":%d,"op":"get","name":"f"}`, id).payload}.encode()) != nil {
			break
		}
	}
	limMentions(t, p.limDrain(), "8 frames are unacknowledged")
}

func TestDiskLimitOnFragments(t *testing.T) {
	p := limStart(t, "--max-fragments", "2").dial(t)
	p.store("f", content(1, 10))
	three := ranges.Of(ranges.Range{Start: 0, End: 1}, ranges.Range{Start: 2, End: 3}, ranges.Range{Start: 4, End: 5})
	limMentions(t, p.callFails(control.CodeLimitExceeded, "get", fields{"name": "f", "have": three}), "limit of 2")
	tx, _ := p.beginPut("g", "key", 10, push)
	for r := range three.All() {
		p.send(chunkFrame(tx, r.Start, []byte("x")))
	}
	limMentions(t, p.awaitError(control.CodeLimitExceeded).Error.Message, "2 separate ranges")
}

func TestDiskLimitsOnOpenTransfersAndTheirSize(t *testing.T) {
	s := limStart(t, "--max-open-transfers", "2", "--max-size", "1M")
	c := s.restClient(t)
	p := s.aclDial(t, c.aclToken(control.TokenRequest{}, "write").Secret)
	put := func(name string, size int64) fields {
		return fields{"name": name, "size": size, "key": name, "tx": p.newTx()}
	}
	limMentions(t, p.callFails(control.CodeTooLarge, "put", put("large", mib+1)), "limit")
	p.sendRefused(control.CodeTooLarge, startFrame(p.newTx(), "large", mib+1, push))
	c.do("POST", "/tus/", nil, "Tus-Resumable: 1.0.0", "Upload-Length: 1048577").refused(413, control.CodeTooLarge)
	c.do("PUT", restFile("large"), make([]byte, mib+1)).refused(413, control.CodeTooLarge)

	first := p.call("put", put("a", mib))
	p.call("put", put("b", 1))
	limMentions(t, p.callFails(control.CodeLimitExceeded, "put", put("c", 1)), "2 unfinished uploads")
	c.put("another token", []byte("x"))
	p.call("abort", fields{"transfer": first.Transfer})
	p.call("put", put("c", 1))
}

func TestDiskLimitsOnJSONAndPages(t *testing.T) {
	s := limStart(t, "--max-json", "1K", "--max-json-depth", "4", "--max-page", "2")
	p, c := s.dial(t), s.restClient(t)
	p.call("whoami", fields{"extra": strings.Repeat("[", 900)})
	limMentions(t, p.callFails(control.CodeTooLarge, "whoami", fields{"extra": strings.Repeat("x", 1024)}), "limit of 1024")
	p.call("whoami", fields{"extra": json.RawMessage("[[[]]]")})
	limMentions(t, p.callFails(control.CodeLimitExceeded, "whoami", fields{"extra": json.RawMessage("[[[[]]]]")}), "4 levels")
	p.send(limText("%s", strings.Repeat("[", 1000)))
	p.awaitError(control.CodeLimitExceeded)

	for _, name := range []string{"a", "b", "c"} {
		c.put(name, nil)
	}
	overCAMP := p.call("list", fields{"limit": 100})
	overHTTP := restJSON[result](c.do("GET", "/api/v1/files?limit=100", nil).expect(200))
	for _, page := range []result{overCAMP, overHTTP} {
		if rest := p.call("list", fields{"cursor": page.Cursor}); len(page.Files) != 2 || only(t, rest.Files).Name != "c" {
			t.Errorf("got the pages %v and %v", page.Files, rest.Files)
		}
	}
}

func TestDiskLimitOnTimeToTheFirstFrame(t *testing.T) {
	s := limStart(t, "--first-frame-timeout", "2s")
	sockets := []net.Conn{
		s.limSocket(t, ""),
		s.limSocket(t, "GET /healthz HTTP/1.1\r\nHost: h\r\n"),
		s.limSocket(t, "GET /healthz HTTP/1.1\r\nHost: h\r\nContent-Length: 5\r\n\r\n"),
		s.restClient(t).begin("POST", "/api/v1/links", []byte("{"), "Content-Length: 100"),
	}
	limMentions(t, s.limMute(t).limDrain(), "no frame came within 2s")
	for _, conn := range sockets {
		limRest(t, conn)
	}
}

func TestDiskLimitOnTimeWithoutProgress(t *testing.T) {
	t.Parallel()
	s := aclStartPlain(t, "--stall-timeout", "2s")
	c, data := s.restClient(t), make([]byte, 16*mib)
	c.put("f", data)

	sender := s.dial(t)
	tx, _ := sender.beginPut("stalled", "key", 10, push)
	sender.send(chunkFrame(tx, 0, data[:4]))
	body := c.begin("PUT", restFile("stalled over HTTP"), data[:4], "Content-Length: 10")
	s.limMute(t, limText(`{"id":1,"op":"get","name":"f","mode":"push"}`))
	unread := c.begin("GET", restFile("f"), nil)
	// Nobody needs a token to ask for more than a socket holds.
	anonymous := s.limSocket(t, strings.Repeat("GET /api/openapi.yaml HTTP/1.1\r\nHost: h\r\n\r\n", 1000))
	c.assertHolds("f", data)

	// A byte now and then is progress, for however long it goes on.
	trickler := s.dial(t)
	slowTx, slowBody := trickler.begin("trickled", 30, push), c.begin("PUT", restFile("trickled over HTTP"), nil, "Content-Length: 30", "Connection: close")
	pace := time.NewTicker(100 * time.Millisecond)
	defer pace.Stop()
	for offset := range int64(30) {
		<-pace.C
		trickler.send(chunkFrame(slowTx, offset, data[:1]))
		_, err := slowBody.Write(data[:1])
		must(t, err)
	}
	trickler.send(finishFrame(slowTx))
	assertDescribes(t, trickler.awaitStored(slowTx), "trickled", data[:30])
	limMentions(t, limRest(t, slowBody), "201 Created")

	limMentions(t, sender.awaitError(control.CodeLimitExceeded).Error.Message, "sent nothing for 2s")
	_, resumed := sender.beginPut("stalled", "key", 10, push)
	assertRanges(t, "missing after a stall", resumed.Missing, ranges.Of(ranges.Range{Start: 4, End: 10}))
	limMentions(t, limRest(t, body), "stalled at byte 4")
	eventually(t, "the end of the session that reads nothing", func() bool { return c.metric("haul_sessions") == 2 })
	eventually(t, "the end of the download that is not read", func() bool {
		return c.metric(`haul_http_requests_total{method="GET",route="/api/v1/files/*",status="200"}`) == 2
	})
	if got := limRest(t, unread); len(got) >= len(data) {
		t.Error("a download that was not read was kept until it was")
	}
	eventually(t, "the end of the connection that reads no answers", func() bool {
		_, err := anonymous.Write([]byte("G"))
		return err != nil && !errors.Is(err, os.ErrDeadlineExceeded)
	})
}

func TestDiskLimitFlagsAreChecked(t *testing.T) {
	t.Parallel()
	c := client{t: t, program: haulProgram, dir: t.TempDir(), home: t.TempDir()}
	for flag, value := range map[string]string{"--max-connections": "0", "--max-fragments": "16385", "--max-json": "2M", "--stall-timeout": "1ms"} {
		run := c.start("serve", "--listen", "127.0.0.1:0", flag, value)
		if status := run.wait(); status != 2 {
			t.Errorf("%v exited with status %d, want 2", run, status)
		}
		limMentions(t, run.stderr.String(), flag)
	}
}
