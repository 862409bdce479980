package e2e

import (
	"syscall"
	"testing"

	"github.com/haul/haul/api/ranges"
)

func TestSIGTERMCheckpointsAndSaysBye(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	h, idle := startHalfPut(t, s), s.dial(t)
	// A checkpoint has just happened, so the next that the clock brings is still far off.
	received := h.half + durableUnit(up)
	h.peer.sendChunks(h.tx, h.data, h.half, received)
	h.peer.call("whoami", nil)

	s.signal(syscall.SIGTERM)
	for _, p := range []*peer{h.peer, idle} {
		p.await("BYE", is(bye))
		p.awaitClose()
	}
	s.succeeds()
	s.start()
	h.resume(s.dial(t), ranges.Span(received, h.size))
}

func TestSIGTERMDoesNotWaitForStuckClients(t *testing.T) {
	t.Parallel()
	forEachWay(t, pullWays, func(t *testing.T, w way) {
		j := newJob(t, startServer(t), w, "file", content(1, 10*mib))
		run, link := j.startUntil(2*mib + 300*kib)
		link.silence()
		j.server.signal(syscall.SIGTERM)
		// The link stays frozen until the server is gone. Its heartbeat alone would end the session much later.
		j.server.patience = patience / 3
		j.server.succeeds()
		j.server.start()
		link.cut()
		j.assertDone(run)
	})
}

func TestRunningClientOutlastsAnOrderlyRestart(t *testing.T) {
	t.Parallel()
	forEachWay(t, pullWays, func(t *testing.T, w way) {
		j := newJob(t, startServer(t), w, "file", content(2, 16*mib))
		run, link := j.startUntil(2*mib + 300*kib)
		j.server.signal(syscall.SIGTERM)
		j.proxy.throttle(slowRate)
		link.thaw()
		j.server.succeeds()
		j.proxy.throttle(0)
		j.server.start()
		j.assertDone(run)
		if len(j.proxy.connections()) < 2 {
			t.Error("the server finished the transfer before it stopped")
		}
	})
}

func TestInterruptedClientResumes(t *testing.T) {
	t.Parallel()
	forEachWay(t, pullWays, func(t *testing.T, w way) {
		j := newJob(t, startServer(t), w, "file", content(3, 8*mib))
		run, link := j.startUntil(3*mib + 300*kib)
		run.signal(syscall.SIGINT)
		if run.wait() == 0 {
			t.Error("the interrupted client exited with status 0")
		}
		link.cut()
		j.assertInvisible()
		j.assertDone(j.start())
	})
}
