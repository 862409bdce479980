package e2e

import "testing"

func TestClientLeavesASilentConnection(t *testing.T) {
	s := startServer(t)
	runs := map[*job]*process{}
	for _, w := range pullWays {
		j := newJob(t, s, w, w.dir.String(), content(1, 5*mib))
		run, link := j.startUntil(2*mib + 300*kib)
		link.silence()
		runs[j] = run
	}
	// The clients take 20 s to give up. Begun before the other tests, that wait costs nothing.
	t.Parallel()
	for j, run := range runs {
		j.assertDone(run)
	}
}

func TestPingGetsOnePong(t *testing.T) {
	t.Parallel()
	p := startServer(t).dial(t)
	p.send(frame{kind: pingPong, payload: []byte("ping")})
	if got := p.await("the pong", is(pingPong)); string(got.payload) != "pong" {
		t.Errorf("got %q, want pong", got.payload)
	}
	p.send(frame{kind: pingPong, payload: []byte("pong")})
	p.assertNone("an answer to a pong", func(f frame) bool { return f.kind == pingPong || f.kind == errorFrame })
}
