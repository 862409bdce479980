package yampdoor

import (
	"bytes"
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/internal/server/gateway"
	"github.com/haul/haul/internal/server/ops"
	"github.com/haul/haul/internal/server/site"
)

// Every turn is taken, so requests run for as long as the test likes.
func TestSlowRequestsReportProgressAndHoldUpARedirect(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	place, err := site.New(site.Config{})
	must(err)
	env := gateway.Env{
		Site: place, JSON: ops.JSONLimits{Size: maxHeld, Depth: 4},
		Limits: camp.Options{StallTimeout: time.Hour, FirstFrameTimeout: time.Hour, MaxTransactions: 9},
	}
	opened, served := make(chan *session, 1), make(chan struct{})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer close(served)
		s := newSession(env, env.Accept(w, r), nil, "ws://next:80/yamp")
		for range maxAtWork {
			s.turns <- struct{}{}
		}
		opened <- s
		s.serve()
	}))
	defer server.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 45*time.Second)
	defer cancel()
	conn, _, err := websocket.Dial(ctx, server.URL, nil) //nolint:bodyclose // Dial closes it
	must(err)
	defer func() { _ = conn.CloseNow() }()
	send := func(f frame) { must(conn.Write(ctx, websocket.MessageBinary, f.encode())) }
	expect := func(kind, code byte, request uid, text string) {
		t.Helper()
		for {
			_, wire, err := conn.Read(ctx)
			must(err)
			f, err := decode(wire[0], bytes.NewReader(wire[1:]), maxHeld)
			must(err)
			if f.kind == kind && f.code == code && f.request == request && strings.Contains(string(f.body), text) {
				return
			} else if f.kind != framePing && (f.kind != frameResponse || f.code != responseProgress) {
				t.Fatalf("got %q, want %q", wire, text)
			}
		}
	}

	send(frame{kind: frameHandshake, version: [2]byte{0, 1}})
	expect(frameHandshake, 0, uid{}, "")
	send(frame{kind: frameRequest, uid: uid{1}, uri: []byte("verify"), body: make([]byte, maxHeld)})
	send(frame{kind: frameRequest, uid: uid{2}, uri: []byte("list"), body: []byte("{}")})
	expect(frameResponse, responseError, uid{2}, "bytes together")
	expect(frameResponse, responseProgress, uid{1}, `{"seconds":`)
	(<-opened).drain()
	send(frame{kind: frameRequest, uid: uid{3}, uri: []byte("list")})
	expect(frameResponse, responseError, uid{3}, `"unavailable"`)
	send(frame{kind: frameCancel, request: uid{1}})
	expect(frameResponse, responseCancelled, uid{1}, `"canceled"`)
	expect(frameClose, closeRedirect, uid{}, "ws://next:80/yamp")
	<-served
}
