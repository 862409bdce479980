package e2e

import (
	"crypto/rand"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// A server is haul serve on its own storage. Its process is the latest one started.
type server struct {
	*process
	t       *testing.T
	program string
	flags   []string
	home    string
	token   string
	addr    string
}

// startServer starts a server with empty storage on a free port.
func startServer(t *testing.T, flags ...string) *server {
	t.Helper()
	return startServerFrom(t, haulProgram, flags...)
}

// startServerFrom is startServer for another build of haul, which its clients then use too.
func startServerFrom(t *testing.T, program string, flags ...string) *server {
	t.Helper()
	s := &server{
		t: t, program: program, flags: slices.Concat(backendFlags(t), flags),
		home: t.TempDir(), token: rand.Text(), addr: "127.0.0.1:0",
	}
	s.start()
	return s
}

var listeningLine = regexp.MustCompile(`^Haul is listening on http://(127\.0\.0\.1:\d+)\n`)

// start starts a stopped server again, on the same port and storage.
func (s *server) start() {
	s.t.Helper()
	// While the server is down, the system may lend its port to an outgoing connection.
	eventually(s.t, "the port of "+s.addr, func() bool {
		cmd := exec.Command(s.program, append([]string{"serve", "--listen", s.addr}, s.flags...)...)
		cmd.Dir = s.home
		cmd.Env = environment(s.home, "HAUL_ADMIN_TOKEN="+s.token)
		s.process = startProcess(s.t, cmd)
		eventually(s.t, "the server's first line", func() bool {
			return strings.Contains(s.stdout.String(), "\n") || !s.running()
		})
		return s.running() || !strings.Contains(s.stderr.String(), "in use")
	})
	match := listeningLine.FindStringSubmatch(s.stdout.String())
	if match == nil {
		s.t.Fatalf("the server printed %q, not its address", s.stdout.String())
	}
	s.addr = match[1]
}

// crash kills the server and starts it again.
func (s *server) crash() {
	s.t.Helper()
	s.kill()
	s.start()
}

func (s *server) url() string { return "http://" + s.addr }
