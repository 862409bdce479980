package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/coder/websocket"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/testenv"
)

type crspPeer struct {
	t    *testing.T
	ctx  context.Context
	conn *websocket.Conn
}

// crspConnect returns a peer, or else the status and code of the refusal.
func (s *server) crspConnect(t *testing.T, query string, headers ...string) (*crspPeer, string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	options := &websocket.DialOptions{HTTPHeader: s.restClient(t).as("").request("GET", "/ws", nil, headers...).Header}
	conn, resp, err := websocket.Dial(ctx, s.url()+"/ws?"+query, options) //nolint:bodyclose // Dial closes it
	if err == nil {
		t.Cleanup(func() { _ = conn.CloseNow() })
		conn.SetReadLimit(-1)
		return &crspPeer{t, ctx, conn}, ""
	} else if resp == nil {
		t.Fatal(err)
	}
	var refusal control.Error
	must(t, json.NewDecoder(resp.Body).Decode(&refusal))
	return nil, fmt.Sprint(resp.StatusCode, " ", refusal.Code)
}

func (s *server) crspJoin(t *testing.T, secret, channel, id string) *crspPeer {
	t.Helper()
	p, refusal := s.crspConnect(t, "channelId="+channel+"&peerId="+id+"&secret="+secret)
	if p == nil {
		t.Fatalf("the upgrade was refused with %s", refusal)
	}
	return p
}

func crspMessage(kind, payload string) string {
	return `{ "header": {"type":"` + kind + `","id":"550e8400-e29b-41d4-a716-446655440005","timestamp":"2025-12-29T10:33:00.000Z"},` + "\n" + `"payload":` + payload + "}"
}

func (p *crspPeer) send(text string) {
	p.t.Helper()
	must(p.t, p.conn.Write(p.ctx, websocket.MessageText, []byte(text)))
}

func (p *crspPeer) read() []byte {
	p.t.Helper()
	kind, text, err := p.conn.Read(p.ctx)
	if err != nil || kind != websocket.MessageText {
		p.t.Fatalf("got a %v and %v", kind, err)
	}
	return text
}

const crspTime = `"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z"`

// expect reads a message of the server's. The payload is a pattern, with its fields in the order of the alphabet.
func (p *crspPeer) expect(kind, payload string) {
	p.t.Helper()
	const id = `"[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}"`
	want := `^{"header":{"id":` + id + `,"timestamp":` + crspTime + `,"type":"` + kind + `"},"payload":{` + payload + `}}$`
	if got := p.read(); !regexp.MustCompile(want).Match(got) {
		p.t.Fatalf("got %.400s, want %s with %s", got, kind, payload)
	}
}

func (p *crspPeer) expectAlone() { p.t.Helper(); p.expect("ready", `.*"peer":null.*`) }

func (p *crspPeer) expectError(code string) {
	p.t.Helper()
	p.expect("error", `"code":"`+code+`","message":".+"`)
}

func (p *crspPeer) expectClose(want websocket.StatusCode) {
	p.t.Helper()
	if _, text, err := p.conn.Read(p.ctx); websocket.CloseStatus(err) != want {
		p.t.Fatalf("got %.200q and %v, want the close code %d", text, err, want)
	}
}

func (s *server) crspPair(t *testing.T) (a, b *crspPeer) {
	a = s.crspJoin(t, s.token, "ABC12345", "%20a%20")
	a.expect("ready", `"channelId":"ABC12345","peer":null,"peerId":"a"`)
	b = s.crspJoin(t, s.token, "ABC12345", "b")
	b.expect("ready", `"channelId":"ABC12345","peer":{"metadata":{"connectedAt":`+crspTime+`},"peerId":"a"},"peerId":"b"`)
	a.expect("peer", `"event":"joined","metadata":{"connectedAt":`+crspTime+`},"peerId":"b"`)
	return a, b
}

// crspGet is for the routes that api/openapi.yaml leaves out.
func (c restClient) crspGet(path string, headers ...string) restAnswer {
	c.t.Helper()
	return c.unchecked(c.request("GET", path, nil, headers...))
}

func TestDiskCRSPRelays(t *testing.T) {
	t.Parallel()
	s := startServer(t, "--gateway", "crsp", "--max-channels", "1", "--drain", "2s")
	a, b := s.crspPair(t)
	data := crspMessage("data", `{"contentType":"text","data":"<Hello>, w\u006frld!","metadata":{"size":1.30e1}}`)
	ack := crspMessage("ack", `{"messageId":"550e8400-e29b-41d4-a716-446655440005","status":"success"}`)
	command := crspMessage("control", `{"command":"sync_request","metadata":null}`)
	for status, row := range map[websocket.StatusCode]struct{ query, code string }{
		4501: {"channelId=ABC12345&peerId=c", "CHANNEL_FULL"},
		4502: {"channelId=ABC12345&peerId=a", "DUPLICATE_PEER_ID"},
		4504: {"channelId=abc12345&peerId=c", "MAX_CHANNELS_REACHED"},
	} {
		p, _ := s.crspConnect(t, "secret=wrong&"+row.query, "Authorization: Bearer "+s.token)
		p.expectError(row.code)
		p.expectClose(status)
	}
	b.send(crspMessage("shutdown", `{"message":"not from the server"}`))
	b.expectError("INVALID_MESSAGE")
	for _, text := range []string{data, ack, command} {
		b.send(text)
	}
	must(t, b.conn.Close(websocket.StatusNormalClosure, ""))
	for _, text := range []string{data, ack, command} {
		assertSame(t, a.read(), []byte(text))
	}
	a.expect("peer", `"event":"left","metadata":{"reason":"connection_closed"},"peerId":"b"`)
	for _, text := range []string{data, ack, command, "{"} {
		a.send(text)
	}
	for _, code := range []string{"NO_PEER_CONNECTED", "NO_PEER_CONNECTED", "INVALID_MESSAGE"} {
		a.expectError(code)
	}

	if health := s.restClient(t).as("").crspGet("/health").expect(200).body; !regexp.MustCompile(`^{"status":"ok","timestamp":` + crspTime + "}\n$").Match(health) {
		t.Errorf("/health says %s", health)
	}
	stats := regexp.MustCompile(fmt.Sprintf(`^{"activeChannels":1,"activeConnections":1,"bytesTransferred":%d,"errors":{"CHANNEL_FULL":1,"DUPLICATE_PEER_ID":1,`+
		`"INTERNAL_ERROR":0,"INVALID_CHANNEL":0,"INVALID_MESSAGE":2,"INVALID_PEER_ID":0,"INVALID_SECRET":0,"MAX_CHANNELS_REACHED":1,"MESSAGE_TOO_LARGE":0,`+
		`"NO_PEER_CONNECTED":2,"RATE_LIMIT_EXCEEDED":0},"maxChannels":1,"memoryUsage":{"external":0,"heapTotal":\d+,"heapUsed":\d+,"rss":\d+},`+
		`"messagesRelayed":3,"newestConnectionAge":\d+,"oldestConnectionAge":\d+,"rateLimiting":{"trackedIPs":1,"windowMs":60000},"timestamp":%s,"uptime":\d+}`,
		len(data+ack+command), crspTime))
	eventually(t, "/stats to match "+stats.String(), func() bool { return stats.Match(s.restClient(t).crspGet("/stats").expect(200).body) })

	s.signal(syscall.SIGTERM)
	a.expect("shutdown", `"gracePeriod":[0-2],"message":".+"`)
	a.expectClose(websocket.StatusGoingAway)
	if s.succeeds(); strings.Contains(s.stderr.String(), s.token) {
		t.Error("the log shows the secret")
	}
}

func TestDiskCRSPRefusesUpgrades(t *testing.T) {
	t.Parallel()
	s := startServer(t, "--gateway", "crsp", "--max-channels", "1", "--trusted-proxy", "127.0.0.1")
	good := "channelId=ABC12345&peerId=a&secret=" + s.token
	for _, row := range [][]string{
		{"401 INVALID_SECRET", "channelId=ABC12345&peerId=a"},
		{"401 INVALID_SECRET", good, "Authorization: Bearer wrong"},
		{"403 forbidden", good, "Origin: http://elsewhere.test"},
		{"400 INVALID_CHANNEL", strings.Replace(good, "ABC12345", "ABC1234", 1)},
		{"400 INVALID_CHANNEL", strings.Replace(good, "ABC12345", "ABC1234-", 1)},
		{"400 INVALID_PEER_ID", strings.Replace(good, "peerId=a", "peerId=%20", 1)},
		{"400 INVALID_PEER_ID", strings.Replace(good, "peerId=a", "peerId="+strings.Repeat("a", 257), 1)},
	} {
		if _, got := s.crspConnect(t, row[1], row[2:]...); got != row[0] {
			t.Errorf("%q: got %q, want %q", row[1:], got, row[0])
		}
	}
	for c, i := s.restClient(t), 0; i < 300; i++ {
		c.crspGet("/ws", aclFrom(1)).expect(http.StatusBadRequest)
	}
	if _, got := s.crspConnect(t, good, aclFrom(1)); got != "429 RATE_LIMIT_EXCEEDED" {
		t.Errorf("over the rate: got %q", got)
	}
	s.crspJoin(t, s.token, "ABC12345", "a").expectAlone()
}

func TestDiskCRSPMessageLimit(t *testing.T) {
	t.Parallel()
	a, b := aclStartPlain(t, "--gateway", "crsp").crspPair(t)
	const limit = 100 * mib
	start, end, _ := strings.Cut(crspMessage("data", `{"contentType":"text","data":"@"}`), "@")
	text := []byte(start + strings.Repeat("a", limit-len(start+end)) + end + " ")
	must(t, a.conn.Write(a.ctx, websocket.MessageText, text))
	a.expectError("MESSAGE_TOO_LARGE")
	must(t, a.conn.Write(a.ctx, websocket.MessageText, text[:limit]))
	_, r, err := b.conn.Reader(b.ctx)
	must(t, err)
	rest := text[:limit]
	for part := make([]byte, mib); err == nil; {
		var n int
		n, err = r.Read(part)
		assertSame(t, part[:n], rest[:n])
		rest = rest[n:]
	}
	if len(rest) > 0 {
		t.Errorf("%d bytes did not arrive: %v", len(rest), err)
	}
}

func TestDiskCRSPOnlyTheAllowedPass(t *testing.T) {
	t.Parallel()
	w := newACLWorld(t)
	for i, h := range w.holders {
		p, refusal := w.server.crspConnect(t, fmt.Sprintf("channelId=%08d&peerId=a&secret=%s", i, h.secret), w.headers(h)...)
		if (aclRow{request: "GET /ws", allowed: aclWriters + "elsewhere"}).allows(h) != (p != nil) || p == nil && refusal != "401 INVALID_SECRET" {
			t.Errorf("/ws by %s: got %q", h.name, refusal)
		}
		want := http.StatusUnauthorized
		if (aclRow{request: "GET /stats", allowed: "admin write"}).allows(h) {
			want = http.StatusOK
		}
		w.admin.as(h.secret).crspGet("/stats", w.headers(h)...).expect(want)
		w.admin.as(h.secret).crspGet("/health").expect(http.StatusOK)
	}

	// Tokens meet only if they have the same prefix. A ticket stands for its token.
	token := w.admin.aclToken(control.TokenRequest{Prefix: "team/"}, "write")
	member := w.server.crspJoin(t, w.admin.as(token.Secret).aclTicket(), "TEAMTEAM", "a")
	member.expectAlone()
	w.server.crspJoin(t, w.server.token, "TEAMTEAM", "b").expectAlone()
	colleague := w.server.crspJoin(t, w.another.secret, "TEAMTEAM", "c")
	colleague.expect("ready", `.*"peerId":"a".*`)
	member.expect("peer", `"event":"joined".*"peerId":"c"`)

	w.admin.do("DELETE", "/api/v1/tokens/"+token.ID, nil).expect(204)
	member.expectError("INVALID_SECRET")
	member.expectClose(websocket.StatusPolicyViolation)
	colleague.expect("peer", `"event":"left".*`)
}

func TestDiskCRSPIsOffUnlessNamed(t *testing.T) {
	t.Parallel()
	c := startServer(t, "--gateway", "yamp").restClient(t)
	for _, path := range []string{"/ws", "/health", "/stats"} {
		c.crspGet(path).expect(http.StatusNotFound)
	}
}

func TestDiskCRSPWithNode(t *testing.T) {
	t.Parallel()
	node := testenv.Program(t, "node")
	if _, err := os.Stat(moduleRoot + "/web/node_modules/ws"); err != nil {
		testenv.Skip(t, "needs web/node_modules; run npm ci in web")
	}
	s := startServer(t, "--gateway", "crsp")
	cmd := exec.Command(node, moduleRoot+"/web/test/gateways/crsp.mjs")
	cmd.Env = environment(t.TempDir(), "HAUL_URL="+s.url(), "HAUL_TOKEN="+s.token)
	if out := startProcess(t, cmd).succeeds(); out != "passed\n" {
		t.Errorf("the script stopped early:\n%s", out)
	}
}
