package cryodoor

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/internal/server/campdoor"
	"github.com/haul/haul/internal/server/gateway"
	"github.com/haul/haul/internal/server/site"
)

func TestARallyEndsAndHeartbeatsAreAnswered(t *testing.T) {
	for name, c := range map[string]struct {
		apart time.Duration
		step  uint32
		want  int
	}{
		"echoes": {time.Millisecond, 0, maxRepeats}, "numbered echoes": {time.Millisecond, 1, maxRally}, "heartbeats": {2 * time.Second, 0, 1000},
	} {
		var r rally
		now, answered := time.Now(), 0
		for ack := uint32(0); answered < 1000 && r.answers(ack, now); ack += c.step {
			now, answered = now.Add(c.apart), answered+1
		}
		if answered != c.want || !r.answers(0, now) {
			t.Errorf("%s: %d were answered, want %d and then the next but one", name, answered, c.want)
		}
	}
}

func TestAPeerThatSaysAndReadsNothingIsDropped(t *testing.T) {
	ended := make(chan error, 1)
	env := gateway.Env{Site: &site.Site{}, Limits: camp.Options{
		Heartbeat: 10 * time.Millisecond, Timeout: 200 * time.Millisecond, StallTimeout: time.Hour, MaxUnacknowledged: 1000,
	}}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s := newSession(env.Accept(w, r), testSID, env.Limits)
		go func() {
			for text := make([]byte, camp.MaxPayload); s.ctx.Err() == nil; {
				_ = s.SendText(s.ctx, text) // until the socket is full
			}
		}()
		ended <- s.Run(campdoor.Handler{})
	}))
	defer server.Close()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	conn, _, err := websocket.Dial(ctx, server.URL, nil) //nolint:bodyclose // Dial closes it
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.CloseNow() }()
	select {
	case err := <-ended:
		if err == nil || !strings.Contains(err.Error(), "silent") {
			t.Errorf("the session ended with %v", err)
		}
	case <-ctx.Done():
		t.Error("the session goes on")
	}
}
