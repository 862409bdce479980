package e2e

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/haul/haul/internal/testenv"
)

// goSource returns a folder of the Go toolchain's source tree.
func goSource(t *testing.T, below string) string {
	t.Helper()
	root, err := exec.Command("go", "env", "GOROOT").Output()
	must(t, err)
	dir, err := filepath.EvalSymlinks(filepath.Join(strings.TrimSpace(string(root)), "src", below))
	must(t, err)
	return dir
}

// assertFolderRoundTrip sends a folder up and down twice. Each run must use one
// connection, and the second ones must move no content.
func assertFolderRoundTrip(t *testing.T, s *server, dir string, patience time.Duration) {
	t.Helper()
	c := s.client(t)
	for _, first := range []bool{true, false} {
		for _, args := range [][]string{{"put", "-q", dir, "--name", "tree"}, {"get", "-q", "tree/", "-o", "back"}} {
			p, began := s.proxy(t), time.Now()
			run := c.via(p).start(args...)
			run.patience = patience
			run.succeeds()
			chunks := len(p.frames(up, txChunk)) + len(p.frames(down, txChunk))
			t.Logf("%s took %v, %d bytes and %d chunks", args[0], time.Since(began), p.count(up)+p.count(down), chunks)
			if links := len(p.connections()); (chunks > 0) != first || links != 1 {
				t.Errorf("%s (the first: %t) moved %d chunks over %d connections", args[0], first, chunks, links)
			}
		}
		must(t, testenv.CompareTrees(dir, c.path("back")))
	}
	s.assertNoTransfers(t)
}

func TestFolderComesBackIdentical(t *testing.T) {
	t.Parallel()
	assertFolderRoundTrip(t, startServer(t), goSource(t, "encoding"), 3*time.Minute)
}

func TestDiskFolderSharesOneRateLimit(t *testing.T) {
	t.Parallel()
	const files, size = 32, 32 << 10
	c := startServer(t).client(t)
	for i := range files {
		c.write(strings.Repeat("f", i+1), make([]byte, size))
	}
	for _, args := range [][]string{{"put", ".", "--name", "tree"}, {"get", "tree/"}} {
		began := time.Now()
		c.run(append(args, "--limit-rate", "512K")...)
		if took := time.Since(began); took < 1900*time.Millisecond {
			t.Errorf("%s moved two seconds' worth in %v", args[0], took)
		}
	}
}

func TestDiskFolderStopsOnceRetriesRunOutAndResumes(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	c, p, dir := s.client(t), s.proxy(t), goSource(t, "net")
	trap := p.freezeAfter(up, 200<<10)
	run := c.via(p).start("put", dir, "--retry-for", "0")
	trap.await(run).cut()
	run.fails("run the same command again")

	c.run("put", dir)
	c.run("get", "net/")
	must(t, testenv.CompareTrees(dir, c.path("net")))
}
