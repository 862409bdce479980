//go:build soak && linux

package e2e

import (
	"archive/tar"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"lukechampine.com/blake3"

	"github.com/haul/haul/internal/s3test"
)

const (
	soakSize     = 5 * gib
	soakPatience = 15 * time.Minute
	memoryLimit  = 64 * mib
	// memoryLimitOnS3 is the server's, which holds parts there.
	memoryLimitOnS3 = 192 * mib
)

// startSoakServer starts a release-like build: no race detector, whose memory would count, and no cgo.
func startSoakServer(t *testing.T) *server {
	t.Helper()
	t.Setenv("CGO_ENABLED", "0")
	program, err := install(moduleRoot, t.TempDir())
	must(t, err)
	store := store{data: t.TempDir()}
	if backend == onS3 { // with the default settings
		store.bucket = s3test.NewLargeBucket(t)
	}
	return startServerOn(t, program, store)
}

func (c client) startLong(args ...string) *process {
	c.t.Helper()
	p := c.start(args...)
	p.patience = soakPatience
	return p
}

func (c client) writeLarge(name string, size int64) {
	c.t.Helper()
	file, err := os.Create(c.path(name))
	must(c.t, err)
	_, err = io.CopyBuffer(struct{ io.Writer }{file}, io.LimitReader(contentStream(1), size), make([]byte, mib))
	must(c.t, err)
	must(c.t, file.Close())
}

// procNumber returns a figure from a file under /proc/PID, or 0 once the process has exited.
func (p *process) procNumber(file, name string) int64 {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/%s", p.cmd.Process.Pid, file))
	match := regexp.MustCompile(name + `:\s*(\d+)`).FindSubmatch(text)
	if match == nil {
		return 0
	}
	n, _ := strconv.ParseInt(string(match[1]), 10, 64)
	return n
}

// peakMemory is the high-water mark of resident memory so far. The figure in the exit
// status will not do: Linux starts that at the parent's.
func (p *process) peakMemory() int64 { return p.procNumber("status", "VmHWM") * kib }

// succeedsInLittleMemory waits for a client, and checks its peak memory and the server's.
func succeedsInLittleMemory(s *server, run *process) string {
	t := run.t
	t.Helper()
	var peak int64
	for deadline := time.Now().Add(soakPatience); run.running() && time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		peak = max(peak, run.peakMemory())
	}
	stdout := run.succeeds()
	for who, peak := range map[string]int64{"client": peak, "server": s.peakMemory()} {
		t.Logf("%v: the %s peaked at %.1f MiB", run, who, float64(peak)/mib)
		limit := int64(memoryLimit)
		if who == "server" && backend == onS3 {
			limit = memoryLimitOnS3
		}
		if peak == 0 || peak >= limit {
			t.Errorf("the %s's peak of %d bytes is not between 0 and %d", who, peak, limit)
		}
	}
	return stdout
}

// soakRoundTrips moves the file "source" up and down by pull and by push.
func soakRoundTrips(t *testing.T, s *server, c client) {
	want := b3sum(t, c.path("source"))
	for _, mode := range []string{"pull", "push"} {
		put := c.startLong(append(way{up, mode}.args("source"), "--name", mode)...)
		if got := parseMoved(t, succeedsInLittleMemory(s, put)).BLAKE3; got != want {
			t.Errorf("up by %s: the digest is %s, but b3sum says %s", mode, got, want)
		}
		succeedsInLittleMemory(s, c.startLong(way{down, mode}.args(mode)...))
		if got := b3sum(t, c.path(mode)); got != want {
			t.Errorf("down by %s: the copy has the digest %s, want %s", mode, got, want)
		}
		must(t, os.Remove(c.path(mode)))
	}
}

func TestSoakFiveGiB(t *testing.T) {
	s := startSoakServer(t)
	c := s.client(t)
	c.writeLarge("source", soakSize)
	soakRoundTrips(t, s, c)

	source, err := os.Open(c.path("source"))
	must(t, err)
	defer source.Close()
	for _, r := range [][2]int64{{1<<32 - 1, 1 << 32}, {1<<32 - 3*mib - 5, 1<<32 + 2*mib + 7}, {soakSize - 10, soakSize - 1}} {
		want := make([]byte, r[1]-r[0]+1)
		_, err := source.ReadAt(want, r[0])
		must(t, err)
		assertSame(t, []byte(c.run("get", "pull", "--range", fmt.Sprintf("%d-%d", r[0], r[1]), "-o", "-")), want)
	}
}

func TestSoakGoToolchain(t *testing.T) {
	s := startSoakServer(t)
	c := s.client(t)
	goroot, err := exec.Command("go", "env", "GOROOT").Output()
	must(t, err)
	file, err := os.Create(c.path("source"))
	must(t, err)
	archive := tar.NewWriter(file)
	must(t, archive.AddFS(os.DirFS(strings.TrimSpace(string(goroot)))))
	must(t, archive.Close())
	must(t, file.Close())
	soakRoundTrips(t, s, c)
}

func TestSoakPipes(t *testing.T) {
	s := startSoakServer(t)
	c := s.client(t)
	cmd := c.command("put", "-", "--name", "stream", "--json")
	cmd.Stdin = io.LimitReader(contentStream(1), soakSize)
	stored := parseMoved(t, succeedsInLittleMemory(s, startProcess(t, cmd)))

	sent, received := blake3.New(32, nil), blake3.New(32, nil)
	_, err := io.CopyBuffer(sent, io.LimitReader(contentStream(1), soakSize), make([]byte, mib))
	must(t, err)
	cmd = c.command("get", "stream", "-o", "-")
	cmd.Stdout = received
	succeedsInLittleMemory(s, startProcess(t, cmd))
	if want, got := fmt.Sprintf("%x", sent.Sum(nil)), fmt.Sprintf("%x", received.Sum(nil)); stored.BLAKE3 != want || got != want {
		t.Errorf("the server has %s and the pipe gave %s, want %s", stored.BLAKE3, got, want)
	}
}

// At full speed the bound on resent bytes is the 64 MiB one, and the part already moved is
// large enough to show whether a resuming client reads it before it goes on.
func TestSoakResumeAtFullSpeed(t *testing.T) {
	const fullSpeed, at = 1 << 40, 1<<32 + 200*mib
	s := startSoakServer(t)
	c := s.client(t)
	c.writeLarge("source", soakSize)
	want := b3sum(t, c.path("source"))
	for _, w := range pullWays {
		p := s.proxy(t)
		trap := p.freezeAfter(w.dir, at)
		run := c.via(p).startLong(w.args("source")...)
		link := trap.await(run)
		s.kill()
		run.kill()
		link.cut()
		s.start()

		trap = p.freezeAfter(w.dir, mib)
		run = c.via(p).startLong(w.args("source")...)
		link = trap.await(run)
		read := run.procNumber("io", "rchar")
		link.thaw()
		t.Logf("%v: the client had read %d MiB when its first new block passed", w.dir, read/mib)
		if read == 0 || read > at/2 {
			t.Errorf("%v: the client had read %d bytes before it went on", w.dir, read)
		}
		if got := parseMoved(t, succeedsInLittleMemory(s, run)).BLAKE3; got != want || b3sum(t, c.path("source")) != want {
			t.Errorf("%v: the digest is %s, or the file differs; want %s", w.dir, got, want)
		}
		assertResent(t, p, w.dir, soakSize, fullSpeed)
		must(t, os.Remove(c.path("source")))
	}
}

func TestSoakInstallFromAFreshClone(t *testing.T) {
	clone := filepath.Join(t.TempDir(), "clone")
	if out, err := exec.Command("git", "clone", "--quiet", moduleRoot, clone).CombinedOutput(); err != nil {
		t.Fatalf("git clone: %v\n%s", err, out)
	}
	goProgram, err := exec.LookPath("go")
	must(t, err)
	store, onlyGo := newStore(t), t.TempDir()
	must(t, os.Symlink(goProgram, filepath.Join(onlyGo, "go")))
	t.Setenv("PATH", onlyGo)
	program, err := install(clone, t.TempDir())
	must(t, err)
	must(t, os.RemoveAll(clone))

	j := newJob(t, startServerOn(t, program, store), way{up, "pull"}, "file", content(1, mib+1))
	j.assertDone(j.start())
}
