package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
)

// slowRate is in bytes per second. A loaded machine can keep it up, and one second of it is little.
const slowRate = 2 * mib

// faultPoint lies far enough beyond the allowance that starting over cannot pass for resuming.
func faultPoint(dir direction) int64 { return resendAllowance(dir, slowRate) + mib + 300*kib }

// A fault interrupts a running job at a frozen link, and returns the process that is to finish it.
type fault func(j *job, run *process, l *link) *process

var faults = map[string]fault{
	"connection": func(_ *job, run *process, l *link) *process {
		l.cut()
		return run
	},
	"client": func(j *job, run *process, l *link) *process {
		run.kill()
		l.cut()
		return j.start()
	},
	"server": func(j *job, run *process, l *link) *process {
		j.server.kill()
		l.cut()
		j.server.start()
		return run
	},
	"both": func(j *job, run *process, l *link) *process {
		j.server.kill()
		run.kill()
		l.cut()
		j.server.start()
		return j.start()
	},
}

func assertEndedAsPull(t *testing.T, p *proxy, dir direction) {
	t.Helper()
	if starts := p.frames(dir, txStart); starts[len(starts)-1].behaviour != pull {
		t.Error("the transfer did not resume as a pull")
	}
}

func TestResumeAfterADeath(t *testing.T) {
	t.Parallel()
	for victim, strike := range faults {
		t.Run(victim, func(t *testing.T) {
			t.Parallel()
			forEachWay(t, allWays, func(t *testing.T, w way) {
				j := newJob(t, startServer(t), w, "file", content(1, faultPoint(w.dir)+mib))
				j.proxy.throttle(slowRate)
				run, link := j.startUntil(faultPoint(w.dir))
				j.assertInvisible()
				j.assertDone(strike(j, run, link))
				assertResent(t, j.proxy, w.dir, j.size(), slowRate)
				assertEndedAsPull(t, j.proxy, w.dir)
				j.server.assertNoTransfers(t)
			})
		})
	}
}

func TestResumeAfterManyDeaths(t *testing.T) {
	t.Parallel()
	forEachWay(t, pullWays, func(t *testing.T, w way) {
		order := []string{"client", "connection", "server", "client", "both", "connection"}
		j := newJob(t, startServer(t), w, "file", content(2, int64(len(order)+1)*2*mib))
		random := seeded(uint64(w.dir))
		run, link := j.startUntil(random.Int64N(2 * mib))
		for _, victim := range order {
			next := j.proxy.freezeAfter(w.dir, 64*kib+random.Int64N(2*mib-64*kib))
			run = faults[victim](j, run, link)
			link = next.await(run)
		}
		link.cut()
		j.assertDone(run)
	})
}

// boundaries returns the places at which to cut a connection that carries the frames: in the
// HTTP head, between frames, and in each part of a chunk.
func boundaries(frames []tapped) []int64 {
	cuts := []int64{frames[0].from / 2}
	for _, f := range frames {
		if f.kind != ackFrame && f.kind != pingPong && f.kind != bye && f.kind != txChunk {
			cuts = append(cuts, f.from, f.to-1)
		}
	}
	chunks := slices.DeleteFunc(slices.Clone(frames), func(f tapped) bool { return f.kind != txChunk })
	first, last := chunks[0], chunks[len(chunks)-1]
	payload := first.to - first.length
	return append(cuts, first.from+1, payload-21, payload-10, payload, payload+first.length/2, first.to, last.to-1, last.to)
}

func TestCutAtEveryKindOfBoundary(t *testing.T) {
	t.Parallel()
	forEachWay(t, allWays, func(t *testing.T, w way) {
		s, data := startServer(t), content(3, 300*kib)
		rehearsal := newJob(t, s, w, "file-99", data)
		rehearsal.assertDone(rehearsal.start())
		cuts, made := boundaries(rehearsal.proxy.frames(w.dir)), 0
		for i, at := range cuts {
			j := newJob(t, s, w, fmt.Sprintf("file-%02d", i), data)
			trap := j.proxy.freezeAfter(w.dir, at)
			run := j.start()
			select {
			case link := <-trap.sprung:
				link.cut()
				made++
			case <-run.exited: // this run was a few bytes shorter than the rehearsal
			}
			if j.assertDone(run); t.Failed() {
				t.Fatalf("the cut was after %d bytes", at)
			}
		}
		if made < len(cuts)*2/3 {
			t.Errorf("only %d of %d cuts were made", made, len(cuts))
		}
	})
}

func TestReconnectBesideAHalfOpenConnection(t *testing.T) {
	t.Parallel()
	forEachWay(t, allWays, func(t *testing.T, w way) {
		j := newJob(t, startServer(t), w, "file", content(4, 6*mib))
		run, link := j.startUntil(2*mib + 300*kib)
		link.cutClient()
		j.assertDone(run)
		if n := len(j.proxy.connections()); n != 2 {
			t.Errorf("the client connected %d times, want 2", n)
		}
		// The old session's SID is still taken, so the transfer did not wait for its timeout.
		sid := link.frames(up)[0].sid
		if _, status := j.server.upgrade(t, j.server.query(sid), offering("camp")); status != http.StatusConflict {
			t.Errorf("the old session is gone already: its SID gives status %d", status)
		}
	})
}

func TestLostCommitReplyYieldsOneFile(t *testing.T) {
	t.Parallel()
	for victim, strike := range faults {
		t.Run(victim, func(t *testing.T) {
			t.Parallel()
			s := startServer(t)
			for _, size := range []int64{100, 2*mib + 1} {
				j := newJob(t, s, way{up, "pull"}, fmt.Sprint("file-", size), content(5, size))
				trap := j.proxy.freezeOnReply(digest(j.data))
				run := j.start()
				link := trap.await(run)
				committed := s.dial(t).assertStored(j.name, j.data)
				if got := j.assertDone(strike(j, run, link)); got.ID != committed.ID {
					t.Errorf("the retry gave the file %s, want %s", got.ID, committed.ID)
				}
				if size > 64*kib {
					assertSentOnly(t, j.proxy, up, ranges.Span(0, size))
				}
				s.assertNoTransfers(t)
			}
		})
	}
}

func TestRunningPipeSurvives(t *testing.T) {
	t.Parallel()
	for _, victim := range []string{"connection", "server"} {
		t.Run(victim, func(t *testing.T) {
			t.Parallel()
			j := newJob(t, startServer(t), way{up, "push"}, "file", content(6, 7*mib+3))
			c := j.client.via(j.proxy)

			trap := j.proxy.freezeAfter(up, 3*mib+300*kib)
			cmd := c.command("put", "-", "--name", j.name, "--json")
			cmd.Stdin = bytes.NewReader(j.data)
			put := startProcess(t, cmd)
			j.assertDone(faults[victim](j, put, trap.await(put)))

			trap = j.proxy.freezeAfter(down, 3*mib+300*kib)
			get := c.start("get", j.name, "-o", "-", "--push")
			assertSame(t, []byte(faults[victim](j, get, trap.await(get)).succeeds()), j.data)
			assertEndedAsPull(t, j.proxy, down)
		})
	}
}

func TestKilledPipeStartsOver(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	p := s.proxy(t)
	put := func(data []byte) *process {
		cmd := s.client(t).via(p).command("put", "-", "--name", "stream")
		cmd.Stdin = bytes.NewReader(data)
		return startProcess(t, cmd)
	}
	trap := p.freezeAfter(up, 3*mib)
	first := put(content(7, 5*mib))
	link := trap.await(first)
	first.kill()
	link.cut()
	s.dial(t).assertAbsent("stream")

	other := content(8, 4*mib)
	put(other).succeeds()
	s.dial(t).assertStored("stream", other)
}

func TestDownloadResumesByIDAlone(t *testing.T) {
	t.Parallel()
	j := newJob(t, startServer(t), way{down, "pull"}, "file", content(9, 8*mib+5))
	before := j.interrupt(3*mib + 300*kib)
	j.server.crash()

	record := only(t, j.client.transfers())
	if record.ID != before.ID || record.Direction != control.Download || record.Name != j.name || record.Size != j.size() {
		t.Errorf("after the restart the record is %+v, want %+v", record, before)
	}
	assertRanges(t, "missing", record.Missing, ranges.Span(record.Done, j.size()))
	if record.Done < before.Done || record.Done > 3*mib+300*kib {
		t.Errorf("%d bytes are done after the restart, and %d were before", record.Done, before.Done)
	}
	if table := j.client.run("transfers"); !strings.Contains(table, record.ID) {
		t.Errorf("the table lacks the transfer %s:\n%s", record.ID, table)
	}

	// A client that holds the received bytes asks for the rest with nothing but the id.
	p := j.server.dial(t)
	get, _ := p.beginGet(fields{"transfer": record.ID, "mode": "push"})
	assertRanges(t, "missing for a get", get.Missing, record.Missing)
	p.receive(get.Tx, j.data, record.Done, j.size())
	p.awaitFinish(get.Tx)
	p.hangUp()

	j.assertDone(j.client.via(j.proxy).start("get", "--transfer", record.ID, "-o", j.name, "--json"))
	assertSentOnly(t, j.proxy, down, record.Missing)
	j.server.assertNoTransfers(t)
}

func TestResumeByIDWithoutThePartialFile(t *testing.T) {
	t.Parallel()
	j := newJob(t, startServer(t), way{down, "pull"}, "file", content(10, 6*mib))
	record := j.interrupt(2*mib + 300*kib)
	j.client = j.server.client(t)
	j.assertDone(j.client.start("get", "--transfer", record.ID, "-o", j.name, "--json"))
}

func TestUploadResumesWithoutClientState(t *testing.T) {
	t.Parallel()
	j := newJob(t, startServer(t), way{up, "pull"}, "file", content(11, 3*durableUnit(up)+5*mib))
	j.interrupt(3*durableUnit(up) + 300*kib)
	j.server.crash()
	j.client.home = t.TempDir()
	missing := only(t, j.client.transfers()).Missing
	report := j.assertDone(j.start())
	assertSentOnly(t, j.proxy, up, missing)
	if report.BytesTransferred != missing.Len() {
		t.Errorf("bytes_transferred is %d, want %d", report.BytesTransferred, missing.Len())
	}
}

func TestAbortedTransferStartsOver(t *testing.T) {
	t.Parallel()
	forEachWay(t, pullWays, func(t *testing.T, w way) {
		j := newJob(t, startServer(t), w, "file", content(12, durableUnit(w.dir)+4*mib))
		record := j.interrupt(durableUnit(w.dir) + 300*kib)
		j.client.run("transfers", "abort", record.ID)
		j.server.assertNoTransfers(t)
		j.assertDone(j.start())
		if w.dir == up {
			assertSentOnly(t, j.proxy, up, ranges.Span(0, j.size()))
		}
	})
}

func TestRetriesEnd(t *testing.T) {
	t.Parallel()
	forEachWay(t, pullWays, func(t *testing.T, w way) {
		j := newJob(t, startServer(t), w, "file", content(13, 5*mib))
		run, link := j.startUntil(2*mib, "--retry-for", "1s")
		j.server.kill()
		link.cut()
		run.fails("connect|reach")
		j.server.start()
		j.assertInvisible()
		j.assertDone(j.start())
	})
}
