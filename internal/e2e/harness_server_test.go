package e2e

import (
	"crypto/rand"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
)

// A server is haul serve on its own storage. Its process is the latest one started.
type server struct {
	*process
	t       *testing.T
	program string
	store   store
	flags   []string
	home    string
	token   string
	addr    string
	// faulted asks for haul check at the end. A test that leaves damage on purpose sets damaged.
	faulted atomic.Bool
	damaged bool
}

// startServer starts a server with empty storage on a free port.
func startServer(t *testing.T, flags ...string) *server {
	t.Helper()
	return startServerFrom(t, usualProgram(t), flags...)
}

// startServerFrom is startServer for another build of haul, which its clients then use too.
func startServerFrom(t *testing.T, program string, flags ...string) *server {
	t.Helper()
	return startServerOn(t, program, newStore(t), flags...)
}

// startServerOn is startServerFrom with a given store.
func startServerOn(t *testing.T, program string, store store, flags ...string) *server {
	t.Helper()
	s := &server{
		t: t, program: program, store: store, flags: flags,
		home: t.TempDir(), token: rand.Text(), addr: "127.0.0.1:0",
	}
	s.checkAfterFaults()
	s.start()
	return s
}

var listeningLine = regexp.MustCompile(`^Haul is listening on https?://(127\.0\.0\.1:\d+)\n`)

// start starts a stopped server again, on the same port and storage.
func (s *server) start() {
	s.t.Helper()
	if s.process != nil {
		s.faulted.Store(true)
	}
	// While the server is down, the system may lend its port to an outgoing connection.
	eventually(s.t, "the port of "+s.addr, func() bool {
		s.process = s.launch()
		s.awaitFirstLine()
		return s.running() || !strings.Contains(s.stderr.String(), "in use")
	})
	s.learnAddress()
}

func (s *server) awaitFirstLine() {
	s.t.Helper()
	eventually(s.t, "the server's first line", func() bool { return strings.Contains(s.stdout.String(), "\n") || !s.running() })
}

func (s *server) learnAddress() {
	s.t.Helper()
	s.awaitFirstLine()
	match := listeningLine.FindStringSubmatch(s.stdout.String())
	if match == nil {
		s.t.Fatalf("the server printed %q, not its address", s.stdout.String())
	}
	s.addr = match[1]
}

// launch runs haul serve, whether or not that can start.
func (s *server) launch() *process {
	s.t.Helper()
	cmd := exec.Command(s.program, slices.Concat([]string{"serve", "--listen", s.addr}, s.store.flags(), s.flags)...)
	cmd.Dir = s.home
	cmd.Env = environment(s.home, "HAUL_ADMIN_TOKEN="+s.token)
	return startProcess(s.t, cmd)
}

// crash kills the server and starts it again.
func (s *server) crash() {
	s.t.Helper()
	s.kill()
	s.start()
}

func (s *server) url() string { return "http://" + s.addr }
