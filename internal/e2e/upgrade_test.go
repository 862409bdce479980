package e2e

import (
	"math"
	"net/http"
	"strings"
	"syscall"
	"testing"
)

func TestUpgradeStatus(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	const wrongToken = "a-token-that-is-wrong"
	good, wrong := "authorization=Bearer%20"+s.token, "authorization=Bearer%20"+wrongToken
	for _, test := range []struct {
		name, query, header, offer string
		want                       int
	}{
		{"a token in the query", good + "&x-camp-sid=1", "", "camp", 101},
		{"a plus for the space", "authorization=Bearer+" + s.token + "&x-camp-sid=2", "", "camp", 101},
		{"a token in the header", "x-camp-sid=3", s.token, "camp", 101},
		{"a good header and a wrong query", wrong + "&x-camp-sid=4", s.token, "camp", 101},
		{"a wrong header and a good query", good + "&x-camp-sid=5", wrongToken, "camp", 401},
		{"a wrong token", wrong + "&x-camp-sid=6", "", "camp", 401},
		{"no token", "x-camp-sid=7", "", "camp", 401},
		{"an empty token", "authorization=Bearer%20&x-camp-sid=8", "", "camp", 401},
		{"a wrong token and a SID in use", wrong + "&x-camp-sid=1", "", "camp", 401},
		{"a SID in use", good + "&x-camp-sid=1", "", "camp", 409},
		{"the lowest SID", good + "&x-camp-sid=0", "", "camp", 101},
		{"the highest SID", s.query(math.MaxUint64), "", "camp", 101},
		{"a SID over 64 bits", good + "&x-camp-sid=18446744073709551616", "", "camp", 400},
		{"a negative SID", good + "&x-camp-sid=-1", "", "camp", 400},
		{"a SID in hex", good + "&x-camp-sid=0xff", "", "camp", 400},
		{"an empty SID", good + "&x-camp-sid=", "", "camp", 400},
		{"no SID", good, "", "camp", 400},
		{"camp among others", good + "&x-camp-sid=9", "", "chat camp", 101},
		{"only other subprotocols", good + "&x-camp-sid=10", "", "chat mqtt", 400},
		{"no subprotocol", good + "&x-camp-sid=11", "", "", 101},
		{"the reference's spelling", good + "&x-CAMP-sid=12", "", "", 101},
		{"its Node client's spelling", good + "&x-cryo-sid=13", "", "", 101},
		{"that in capitals", good + "&X-CRYO-SID=14", "", "", 101},
	} {
		options := offering(strings.Fields(test.offer)...)
		if test.header != "" {
			options.HTTPHeader = http.Header{"Authorization": {"Bearer " + test.header}}
		}
		conn, status := s.upgrade(t, test.query, options)
		if status != test.want {
			t.Errorf("%s: got status %d, want %d", test.name, status, test.want)
		}
		if conn != nil && (conn.Subprotocol() == "camp") != (test.offer != "") {
			t.Errorf("%s: the server chose the subprotocol %q", test.name, conn.Subprotocol())
		}
	}

	s.signal(syscall.SIGTERM)
	if log := s.succeeds() + s.stderr.String(); strings.Contains(log, s.token) || strings.Contains(log, wrongToken) {
		t.Errorf("the log shows a token:\n%s", log)
	}
}

func TestSIDIsFreeAgainAfterItsSession(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	p := s.dial(t)
	if _, status := s.upgrade(t, s.query(p.sid), offering("camp")); status != http.StatusConflict {
		t.Fatalf("got status %d for a SID in use, want 409", status)
	}
	p.call("whoami", nil)
	p.send(frame{kind: bye})
	p.awaitClose()
	eventually(t, "the SID to be free", func() bool {
		conn, _ := s.upgrade(t, s.query(p.sid), offering("camp"))
		return conn != nil
	})
}

func TestServerSpeaksFirstAndServesASilentClient(t *testing.T) {
	t.Parallel()
	p := startServer(t).connect(t, "camp")
	first := p.await("the first frame", func(frame) bool { return true })
	if first.kind != endpointInfo || first.version != 1 || first.flags != 1 {
		t.Errorf("the first frame is %v with version %d and flags %#x", first, first.version, first.flags)
	}
	data := content(1, 100)
	assertDescribes(t, p.store("file", data), "file", data)
}

func TestAckNumbersWrapAround(t *testing.T) {
	t.Parallel()
	p := startServer(t).dial(t)
	p.nextAck = math.MaxUint32
	data := content(1, 100)
	assertDescribes(t, p.store("file", data), "file", data)
}

func TestClientKeepsItsTokenOutOfTheURL(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	p := s.proxy(t)
	s.client(t).via(p).run("ls")
	requestLine, _, _ := strings.Cut(only(t, p.connections()).head(up), "\r\n")
	if !strings.HasPrefix(requestLine, "GET /camp?") || strings.Contains(requestLine, s.token) {
		t.Errorf("the client asked for %q", requestLine)
	}
}

func TestWrongTokenIsNotRetried(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	p := s.proxy(t)
	c := s.client(t).via(p)
	c.token = "a-token-that-is-wrong"
	c.write("file", content(1, 100))
	put := c.start("put", "file")
	put.fails("token")
	if n := len(p.connections()); n != 1 || strings.Contains(put.stderr.String(), c.token) {
		t.Errorf("the client connected %d times and said %q", n, put.stderr.String())
	}
	s.dial(t).assertAbsent("file")
}
