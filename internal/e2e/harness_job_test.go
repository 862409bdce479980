package e2e

import (
	"slices"
	"testing"

	"github.com/haul/haul/api/control"
)

// A way is one of the four ways to move a file.
type way struct {
	dir  direction
	mode string
}

var (
	allWays  = []way{{up, "pull"}, {up, "push"}, {down, "pull"}, {down, "push"}}
	pullWays = []way{{up, "pull"}, {down, "pull"}}
)

// forEachWay runs a parallel subtest for each way.
func forEachWay(t *testing.T, ways []way, test func(*testing.T, way)) {
	for _, w := range ways {
		t.Run(w.dir.String()+"-"+w.mode, func(t *testing.T) {
			t.Parallel()
			test(t, w)
		})
	}
}

// args returns the command that moves the named file this way.
func (w way) args(name string) []string {
	args := []string{"put", name, "--json"}
	if w.dir == down {
		args[0] = "get"
	}
	if w.mode == "push" {
		args = append(args, "--push")
	}
	return args
}

// A job is a file that waits at one end to be moved by the command line through a proxy.
type job struct {
	way
	t      *testing.T
	server *server
	proxy  *proxy
	client client // connects directly
	name   string
	data   []byte
}

func newJob(t *testing.T, s *server, w way, name string, data []byte) *job {
	t.Helper()
	j := &job{way: w, t: t, server: s, proxy: s.proxy(t), client: s.client(t), name: name, data: data}
	if w.dir == up {
		j.client.write(name, data)
	} else {
		p := s.dial(t)
		p.store(name, data)
		p.hangUp()
	}
	return j
}

func (j *job) size() int64 { return int64(len(j.data)) }

func (j *job) start(flags ...string) *process {
	j.t.Helper()
	return j.client.via(j.proxy).start(append(j.args(j.name), flags...)...)
}

// startUntil starts the job, and freezes its link after n bytes.
func (j *job) startUntil(n int64, flags ...string) (*process, *link) {
	j.t.Helper()
	trap := j.proxy.freezeAfter(j.dir, n)
	run := j.start(flags...)
	return run, trap.await(run)
}

// interrupt moves about n bytes and leaves no client running. It returns the server's record
// of the transfer, and gives the job a new proxy that counts only what follows.
func (j *job) interrupt(n int64) control.Transfer {
	j.t.Helper()
	run, link := j.startUntil(n)
	watcher := j.server.dial(j.t)
	defer watcher.hangUp()
	unit := durableUnit(j.dir)
	var record control.Transfer
	eventually(j.t, "a checkpoint", func() bool {
		record = only(j.t, watcher.call("transfers", nil).Transfers)
		return record.Done >= (n-64*kib)/unit*unit
	})
	run.kill()
	link.cut()
	j.proxy = j.server.proxy(j.t)
	return record
}

// assertInvisible checks that the receiving end does not show the file yet.
func (j *job) assertInvisible() {
	j.t.Helper()
	if j.dir == up {
		j.server.dial(j.t).assertAbsent(j.name)
	} else if slices.Contains(j.client.entries(), j.name) {
		j.t.Errorf("%s is visible before it is whole", j.name)
	}
}

// assertDone checks that run succeeds, that the receiving end holds the file, in one version,
// and that no partial file is left.
func (j *job) assertDone(run *process) moved {
	j.t.Helper()
	report := parseMoved(j.t, run.succeeds())
	assertDescribes(j.t, report.File, j.name, j.data)
	if j.dir == up {
		p := j.server.dial(j.t)
		if file := p.assertStored(j.name, j.data); file.Version != 1 {
			j.t.Errorf("the upload became version %d, want 1", file.Version)
		}
		p.hangUp()
	} else {
		j.client.assertHolds(j.name, j.data)
	}
	if entries := j.client.entries(); len(entries) != 1 {
		j.t.Errorf("the folder holds %q, want only %s", entries, j.name)
	}
	return report
}

// assertNoTransfers checks that the server keeps no unfinished transfer.
func (s *server) assertNoTransfers(t *testing.T) {
	t.Helper()
	if left := s.dial(t).call("transfers", nil).Transfers; len(left) > 0 {
		t.Errorf("transfers are left over: %+v", left)
	}
}
