package e2e

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/haul/haul/internal/s3test"
)

// environment returns all that a haul process inherits: nothing of the user's, and no way
// for the AWS SDK to look for credentials.
func environment(home string, more ...string) []string {
	env := []string{
		"HOME=" + home,
		"XDG_CONFIG_HOME=" + filepath.Join(home, "config"),
		"GORACE=atexit_sleep_ms=0",
	}
	return slices.Concat(env, s3test.Environment(), more)
}

// An output collects what a process writes, and may be read meanwhile.
type output struct {
	mu   sync.Mutex
	data bytes.Buffer
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.data.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.data.String()
}

// A process is one run of haul.
type process struct {
	t              *testing.T
	cmd            *exec.Cmd
	stdout, stderr output
	exited         chan struct{}
	patience       time.Duration
}

var crashReport = regexp.MustCompile(`(?m)WARNING: DATA RACE|^panic: |^fatal error: |panic serving|goroutine \d+ \[running\]`)

// startProcess starts cmd. At the end of the test it is killed, and the test fails if it
// reported a data race or a panic.
func startProcess(t *testing.T, cmd *exec.Cmd) *process {
	t.Helper()
	must(t, dependOnSources())
	p := &process{t: t, cmd: cmd, exited: make(chan struct{}), patience: patience}
	if cmd.Stdout == nil {
		cmd.Stdout = &p.stdout
	}
	cmd.Stderr = &p.stderr
	must(t, cmd.Start())
	go func() {
		defer close(p.exited)
		_ = cmd.Wait() // wait reads the outcome from ProcessState
	}()
	t.Cleanup(func() {
		p.kill()
		log := p.stderr.String()
		if crashReport.MatchString(log) {
			t.Errorf("%v crashed or raced:\n%s", p, log)
		} else if t.Failed() && log != "" {
			t.Logf("%v wrote:\n%s", p, log[max(0, len(log)-4*kib):])
		}
	})
	return p
}

func (p *process) String() string { return "haul " + strings.Join(p.cmd.Args[1:], " ") }

func (p *process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// kill is kill -9. It returns once the process is gone.
func (p *process) kill() {
	_ = p.cmd.Process.Kill() // fails only if it has exited already
	<-p.exited
}

func (p *process) signal(signal os.Signal) {
	p.t.Helper()
	must(p.t, p.cmd.Process.Signal(signal))
}

// wait returns the exit status.
func (p *process) wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(p.patience):
		p.t.Fatalf("%v is still running after %v", p, p.patience)
	}
	return p.cmd.ProcessState.ExitCode()
}

// succeeds waits for exit status 0 and returns the standard output.
func (p *process) succeeds() string {
	p.t.Helper()
	if status := p.wait(); status != 0 {
		p.t.Fatalf("%v exited with status %d", p, status)
	}
	return p.stdout.String()
}

// fails waits for exit status 1, with a message that matches the pattern in any letter case.
func (p *process) fails(pattern string) {
	p.t.Helper()
	if status := p.wait(); status != 1 {
		p.t.Fatalf("%v exited with status %d, want 1", p, status)
	}
	if !regexp.MustCompile("(?i)" + pattern).MatchString(p.stderr.String()) {
		p.t.Errorf("the message of %v does not match %q", p, pattern)
	}
}
