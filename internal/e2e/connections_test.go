package e2e

import (
	"fmt"
	"testing"

	"github.com/haul/haul/internal/lease"
)

func TestConnectionsShareTheBytes(t *testing.T) {
	t.Parallel()
	data := content(1, lease.Window+4*mib)
	forEachWay(t, pullWays, func(t *testing.T, w way) {
		s, tries := startBulkServer(t), 0
		// On a busy machine a connection may really be late, and is then rightly helped out.
		eventually(t, "a run in which two connections carry chunks, and none twice", func() bool {
			tries++
			j := newJob(t, s, w, fmt.Sprint("file", tries), data)
			j.proxy.throttle(32 * mib)
			j.assertDone(j.start("--connections", "2"))
			var total, carriers int64
			for _, l := range j.proxy.connections() {
				chunks := l.frames(w.dir, txChunk)
				carriers += int64(min(len(chunks), 1))
				for _, chunk := range chunks {
					total += chunk.length
				}
			}
			t.Logf("%d connections carried %d bytes of %d", carriers, total, j.size())
			return carriers == 2 && total == j.size()
		})
		s.assertNoTransfers(t)
	})
}

func TestConnectionsDoNotWaitForOneThatFails(t *testing.T) {
	t.Parallel()
	data := content(1, 3*mib)
	forEachWay(t, pullWays, func(t *testing.T, w way) {
		s := startServer(t)
		for _, fault := range []string{"stalled", "dead"} {
			j := newJob(t, s, w, fault, data)
			run, link := j.startUntil(mib, "--connections", "3")
			if fault == "dead" {
				link.cut()
			} else {
				link.silence()
			}
			j.assertDone(run)
			// One connection plans, and three carry. Another would mean that it had waited for the heartbeat.
			if n := len(j.proxy.connections()); fault == "stalled" && n > 4 {
				t.Errorf("it took %d connections", n)
			}
		}
	})
}

func TestConnectionsCarryADelta(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	c, old := s.client(t), content(1, 2*mib)
	s.restClient(t).put("file", old)
	data := deltaScatter(old, 3)
	c.write("file", data)
	if cost, _ := s.deltaCost(c, nil, "file", "--connections", "3"); cost > 256*kib {
		t.Errorf("three edits moved %d bytes", cost)
	}
	s.restClient(t).assertHolds("file", data)
}
