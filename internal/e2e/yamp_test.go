package e2e

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/coder/websocket"

	"github.com/haul/haul/api/control"
)

const (
	yampHandshake = "\x00\x00\x01"

	yampDone, yampError, yampProgress, yampCancelled = "\x00", "\x01", "\x02", "\x03"
)

type yampPeer struct {
	t      *testing.T
	ctx    context.Context
	conn   *websocket.Conn
	serial int
}

// yampConnect returns a peer that has sent nothing, or else the code of the refusal.
func (s *server) yampConnect(t *testing.T, secret string, headers ...string) (*yampPeer, string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	options := &websocket.DialOptions{HTTPHeader: s.restClient(t).as("").request("GET", "/yamp", nil, headers...).Header}
	conn, resp, err := websocket.Dial(ctx, s.url()+"/yamp?authorization=Bearer%20"+secret, options) //nolint:bodyclose // Dial closes it
	if err == nil {
		t.Cleanup(func() { _ = conn.CloseNow() })
		conn.SetReadLimit(-1)
		return &yampPeer{t: t, ctx: ctx, conn: conn}, ""
	} else if resp == nil {
		t.Fatal(err)
	}
	var refusal control.Error
	must(t, json.NewDecoder(resp.Body).Decode(&refusal))
	return nil, refusal.Code
}

func (s *server) yampDial(t *testing.T, secret string, headers ...string) *yampPeer {
	t.Helper()
	p, refusal := s.yampConnect(t, secret, headers...)
	if p == nil {
		t.Fatalf("the upgrade was refused with %q", refusal)
	}
	p.send(yampHandshake)
	p.expect(yampHandshake)
	return p
}

func (p *yampPeer) send(wire string) {
	p.t.Helper()
	must(p.t, p.conn.Write(p.ctx, websocket.MessageBinary, []byte(wire)))
}

// read returns the next frame, passing over pings and the progress of a request that is merely slow.
func (p *yampPeer) read() string {
	p.t.Helper()
	for {
		_, wire, err := p.conn.Read(p.ctx)
		must(p.t, err)
		if f := string(wire); f == "\x02\x00\x00" {
			p.send("\x02\x01\x00")
		} else if !strings.Contains(f, `{"seconds":`) {
			return f
		}
	}
}

func (p *yampPeer) expect(want string) {
	p.t.Helper()
	if got := p.read(); got != want {
		p.t.Fatalf("got %q, want %q", got, want)
	}
}

func yampURI(uri string) string { return string([]byte{byte(len(uri))}) + uri }

func yampBody(body string) string {
	return string(binary.BigEndian.AppendUint32(nil, uint32(len(body)))) + body
}

func (p *yampPeer) request(uri, body string) (uid string) {
	p.t.Helper()
	p.serial++
	uid = fmt.Sprintf("%016d", p.serial)
	p.send("\x11" + uid + yampURI(uri) + yampBody(body))
	return uid
}

// take reads a user message, and returns what follows its uid and the given fields.
func (p *yampPeer) take(kind byte, fields string) string {
	p.t.Helper()
	f := p.read()
	rest, ok := strings.CutPrefix(f[min(17, len(f)):], fields)
	if f[0] != kind || !ok {
		p.t.Fatalf("got %q, want the type %#x with %q", f, kind, fields)
	}
	return rest
}

func (p *yampPeer) assertBody(rest, pattern string) {
	p.t.Helper()
	if rest != yampBody(rest[4:]) || !json.Valid([]byte(rest[4:])) || !regexp.MustCompile(pattern).MatchString(rest[4:]) {
		p.t.Fatalf("got the body %q, want %s", rest, pattern)
	}
}

func (p *yampPeer) expectResponse(uri, uid, code, pattern string) {
	p.t.Helper()
	p.assertBody(p.take(0x13, yampURI(uri)+uid+code), pattern)
}

func (p *yampPeer) call(uri, body, code, pattern string) (uid string) {
	p.t.Helper()
	uid = p.request(uri, body)
	p.expectResponse(uri, uid, code, pattern)
	return uid
}

func (p *yampPeer) expectEvent(name, watch, pattern string) {
	p.t.Helper()
	p.assertBody(p.take(0x10, yampURI(name)), fmt.Sprintf(`^{"watch":"%x","event":"%s".*%s`, watch, name, pattern))
}

func (p *yampPeer) expectClose(code byte, text string, status websocket.StatusCode) {
	p.t.Helper()
	f := p.read()
	if size := len(f) - 4; size < 0 || f[:4] != string([]byte{1, code, byte(size >> 8), byte(size)}) || !strings.Contains(f, text) {
		p.t.Fatalf("got %q, want a close with the code %d and %q", f, code, text)
	}
	if _, more, err := p.conn.Read(p.ctx); websocket.CloseStatus(err) != status {
		p.t.Fatalf("after the close came %q and %v, want %v", more, err, status)
	}
}

func TestDiskYAMPRequestsAndEvents(t *testing.T) {
	t.Parallel()
	s := startServer(t, "--gateway", "yamp", "--max-transactions", "2", "--max-json", "4096", "--public-url", "https://files.test/haul")
	admin := s.restClient(t)
	admin.put("team/a.txt", []byte("abc"))
	admin.put("private.txt", nil)
	token := admin.aclToken(control.TokenRequest{Prefix: "team/"}, "read", "delete")
	p := s.yampDial(t, token.Secret)

	// Frames may share a message, or span several. A client's events, responses and late cancels get no answer.
	uid := strings.Repeat("u", 16)
	p.send("\x10" + uid + "\x01e" + yampBody("x") + "\x13" + uid + "\x01r" + uid + yampDone + yampBody("") + "\x12" + uid + "\x00" + uid + "\x02\x01\x01x\x02\x00")
	p.send("\x02hi")
	p.expect("\x02\x01\x02hi")

	p.call("stat", `{"name":"team/a.txt","op":"remove"}`, yampDone, `^{"file":{.*"size":3,`)
	p.call("whoami", "", yampDone, `"prefix":"team/"`)
	for _, row := range [][3]string{
		{"stat", `{"name":"team/none"}`, "not_found"}, {"stat", `{"name":1}`, "invalid_request"}, {"list", "{", "invalid_request"}, {"list", "[]", "invalid_request"},
		{"list", strings.Repeat(" ", 4097), "too_large"}, {"list", strings.Repeat("[", 33), "limit_exceeded"}, {"put", "{}", "unknown_op"}, {"\xff", "", "unknown_op"},
	} {
		p.call(row[0], row[1], yampError, `^{"code":"`+row[2]+`","message":".+","retry":false}$`)
	}

	watch := p.call("watch", "", yampProgress, `^{"snapshot":true}$`)
	p.expectEvent("existing", watch, `"name":"team/a.txt"`)
	p.expectEvent("ready", watch, `"cursor"`)
	admin.put("private.txt", []byte("unseen"))
	admin.put("team/b.txt", nil)
	p.expectEvent("stored", watch, `"name":"team/b.txt"`)
	p.send("\x11" + watch + yampURI("list") + yampBody(""))
	p.expectResponse("list", watch, yampError, "still running")
	second := p.call("watch", `{"prefix":"team/none","cursor":"now"}`, yampProgress, `^{"snapshot":false}$`)
	p.expectEvent("ready", second, "")
	p.call("list", "", yampError, `"limit_exceeded".*"retry":true`)
	p.send("\x12" + uid + yampURI("watch") + watch)
	p.expectResponse("watch", watch, yampCancelled, `"canceled"`)
	p.call("remove", `{"name":"team/b.txt"}`, yampDone, `"name":"team/b.txt"`)

	admin.do("DELETE", "/api/v1/tokens/"+token.ID, nil).expect(204)
	p.expectClose(0, "unauthorized: this token was revoked", websocket.StatusPolicyViolation)

	p = s.yampDial(t, "wrong", "Authorization: Bearer "+s.token)
	p.expectEvent("ready", p.call("watch", `{"cursor":"now"}`, yampProgress, ""), "")
	s.signal(syscall.SIGTERM)
	p.expectClose(3, "\x1ewss://files.test:443/haul/yamp", websocket.StatusGoingAway)
	if s.succeeds(); strings.Contains(s.stderr.String(), token.Secret) {
		t.Error("the log shows the secret")
	}
}

func TestDiskYAMPEndsBadSessions(t *testing.T) {
	t.Parallel()
	s := startServer(t, "--gateway", "yamp", "--first-frame-timeout", "2s", "--stall-timeout", "2s")
	open := func(frames ...string) *yampPeer {
		p, _ := s.yampConnect(t, s.token)
		for _, f := range frames {
			p.send(f)
		}
		return p
	}
	mute, unfinished, deaf := open(), s.yampDial(t, s.token), s.yampDial(t, s.token)
	unfinished.send("\x11" + strings.Repeat("u", 16) + "\x04list\xff\xff\xff\xff")

	open("\x00\x00\x02").expectClose(1, "0x0002", websocket.StatusProtocolError)
	open("\x02\x00\x00").expectClose(0, "handshake", websocket.StatusProtocolError)
	open("\x7f").expectClose(0, "0x7f", websocket.StatusProtocolError)
	p := open("\x00\x01\x00", yampHandshake)
	p.expect("\x00\x01\x00")
	p.expectClose(0, "only one handshake", websocket.StatusProtocolError)
	p = open()
	must(t, p.conn.Write(p.ctx, websocket.MessageText, []byte("{}")))
	p.expectClose(0, "binary", websocket.StatusProtocolError)
	if _, _, err := open("\x01\x00\x00\x03bye").conn.Read(p.ctx); websocket.CloseStatus(err) != websocket.StatusNormalClosure {
		t.Errorf("after the client's close: %v", err)
	}

	for _, p := range []*yampPeer{mute, unfinished, deaf} {
		var frames string
		for _, f, err := p.conn.Read(p.ctx); err == nil; _, f, err = p.conn.Read(p.ctx) {
			frames += string(f)
		}
		if last := strings.TrimLeft(frames, "\x02\x00"); !strings.HasPrefix(last, "\x01\x02") || p == deaf && last == frames {
			t.Errorf("got %q, want pings after a handshake, and a close for the timeout", frames)
		}
	}
}

// Every row of aclTable whose operation YAMP has holds for YAMP too.
func TestDiskYAMPOnlyTheAllowedPass(t *testing.T) {
	t.Parallel()
	w := newACLWorld(t)
	peers := map[*aclHolder]*yampPeer{}
	for _, h := range w.holders {
		if h.name == "ticket" {
			peers[h] = w.server.yampDial(t, h.secret)
		} else if h.refusal == "" {
			peers[h] = w.server.yampDial(t, h.secret, w.headers(h)...)
		} else if _, got := w.server.yampConnect(t, h.secret, w.headers(h)...); got != h.refusal {
			t.Errorf("the upgrade of %s got %q, want %q", h.name, got, h.refusal)
		}
	}
	others := maps.Clone(w.files)
	for _, kind := range []string{"upload", "download", "victim", "victimID"} {
		others[kind] = w.target(kind, w.another)
	}
	for _, r := range aclTable {
		if !slices.Contains(strings.Fields("discard have hashes verify chunks abort stat list remove transfers whoami watch"), r.request) {
			continue
		}
		for h, p := range peers {
			body := aclBlank.ReplaceAllStringFunc(r.with, func(blank string) string {
				switch kind := strings.Trim(blank, "{}"); {
				case kind == "in":
					return h.in
				case !r.allows(h):
					return others[kind]
				case r.own:
					return w.target(kind, h)
				default:
					return w.target(kind, w.another)
				}
			})
			got := p.take(0x13, yampURI(r.request)+p.request(r.request, body))
			refused := got[:1] == yampError
			if r.allows(h) == refused || refused && !regexp.MustCompile(`"code":"(forbidden|not_found|used_up)"`).MatchString(got) {
				t.Errorf("%s %s by %s: got %q", r.request, r.with, h.name, got)
			}
			if got[:1] == yampProgress {
				uid := fmt.Sprintf("%016d", p.serial)
				p.send("\x12" + uid + "\x00" + uid)
				for f := p.read(); f[0] == 0x10; {
					f = p.read()
				}
			}
		}
	}
}

func TestDiskYAMPIsOffUnlessNamed(t *testing.T) {
	t.Parallel()
	c := startServer(t, "--gateway", "crsp").restClient(t)
	c.unchecked(c.request("GET", "/yamp", nil)).expect(http.StatusNotFound)
}
