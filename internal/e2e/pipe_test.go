package e2e

import (
	"bytes"
	"os"
	"slices"
	"testing"

	"github.com/haul/haul/internal/testenv"
)

// pipeThroughFaults starts a command, cuts its link after step bytes, and kills the server after as many more.
func pipeThroughFaults(s *server, p *proxy, dir direction, step int64, start func() *process) string {
	trap := p.freezeAfter(dir, step)
	run := start()
	link := trap.await(run)
	trap = p.freezeAfter(dir, step)
	link.cut()
	link = trap.await(run)
	s.crash()
	link.cut()
	return run.succeeds()
}

func TestPipeUpSurvivesACutAndARestart(t *testing.T) {
	t.Parallel()
	// The stream is longer than the 24 MiB that the client holds.
	old := content(1, 23*mib)
	data := slices.Concat(old[:11*mib], content(2, 3*mib), old[11*mib:])
	for name, step := range map[string]int64{"first": 9 * mib, "delta": mib} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := startBulkServer(t)
			c, p := s.client(t), s.proxy(t)
			if name == "delta" {
				s.restClient(t).put("dump", old)
			}
			cmd := c.via(p).command("put", "-", "--name", "dump", "--json")
			cmd.Stdin = bytes.NewReader(data)
			stdout := pipeThroughFaults(s, p, up, step, func() *process { return startProcess(t, cmd) })
			assertDescribes(t, parseMoved(t, stdout).File, "dump", data)
			s.restClient(t).assertHolds("dump", data)
			s.assertNoTransfers(t)
			if cost := p.count(up) + p.count(down); name == "delta" && cost > 5*mib+512*kib {
				t.Errorf("3 MiB that were new, and 2 that may have been lost, cost %d bytes", cost)
			}
		})
	}
}

func TestPipeDownSurvivesACutAndARestart(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	c, p, data := s.client(t), s.proxy(t), content(1, 4*mib+1)
	s.restClient(t).put("dump", data)
	stdout := pipeThroughFaults(s, p, down, mib+mib/2, func() *process { return c.via(p).start("get", "dump", "-o", "-") })
	assertSame(t, []byte(stdout), data)
}

func TestPipeFromAFailedProducerCommitsNothing(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	c, rest, data := s.client(t), s.restClient(t), content(1, mib)
	c.write("dump", data)
	produce := func(script string) *process {
		cmd := c.command("put", "--name", "dump", "--keep", "1", "--", testenv.Program(t, "sh"), "-c", script)
		cmd.Env = append(cmd.Env, "PATH="+os.Getenv("PATH"))
		return startProcess(t, cmd)
	}
	if produce("cat dump; exit 3").wait() == 0 {
		t.Error("a failed producer's put succeeded")
	}
	rest.assertAbsent("dump")
	produce("cat dump").succeeds()
	// These build on the first version.
	for _, script := range []string{"cat dump; echo more; exit 3", "cat dump; exit 3", "cat dump dump; kill -9 $$"} {
		if produce(script).wait() == 0 {
			t.Errorf("%q: the put succeeded", script)
		}
		rest.assertHolds("dump", data)
	}
	s.assertNoTransfers(t)
}
