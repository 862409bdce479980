package e2e

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/haul/haul/api/control"
)

// A client runs the command line against one server, in its own working folder and home.
type client struct {
	t          *testing.T
	program    string
	url, token string
	dir, home  string
}

func (s *server) client(t *testing.T) client {
	return client{t: t, program: s.program, url: s.url(), token: s.token, dir: t.TempDir(), home: t.TempDir()}
}

// via returns the same client, connecting through p.
func (c client) via(p *proxy) client {
	c.url = p.url()
	return c
}

func (c client) command(args ...string) *exec.Cmd {
	cmd := exec.Command(c.program, args...)
	cmd.Dir = c.dir
	cmd.Env = environment(c.home, "HAUL_URL="+c.url, "HAUL_TOKEN="+c.token)
	return cmd
}

func (c client) start(args ...string) *process {
	c.t.Helper()
	return startProcess(c.t, c.command(args...))
}

// run runs a command that must succeed, and returns its standard output.
func (c client) run(args ...string) string {
	c.t.Helper()
	return c.start(args...).succeeds()
}

// path returns the full path of a name in the working folder.
func (c client) path(name string) string { return filepath.Join(c.dir, name) }

func (c client) write(name string, data []byte) {
	c.t.Helper()
	must(c.t, os.WriteFile(c.path(name), data, 0o600))
}

// entries returns the names in the working folder.
func (c client) entries() []string {
	c.t.Helper()
	entries, err := os.ReadDir(c.dir)
	must(c.t, err)
	var names []string
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

// assertHolds checks the content of a file in the working folder.
func (c client) assertHolds(name string, want []byte) {
	c.t.Helper()
	got, err := os.ReadFile(c.path(name))
	must(c.t, err)
	assertSame(c.t, got, want)
}

func (c client) transfers() []control.Transfer {
	c.t.Helper()
	return jsonLines[control.Transfer](c.t, c.run("transfers", "--json"))
}

// A moved is what put and get print with --json.
type moved struct {
	control.File
	BytesTransferred int64 `json:"bytes_transferred"`
}

func jsonLines[T any](t *testing.T, text string) []T {
	t.Helper()
	var values []T
	for line := range strings.Lines(text) {
		var value T
		if err := json.Unmarshal([]byte(line), &value); err != nil {
			t.Fatalf("the line %q: %v", line, err)
		}
		values = append(values, value)
	}
	return values
}

// only returns the one element that values must have.
func only[T any](t *testing.T, values []T) T {
	t.Helper()
	if len(values) != 1 {
		t.Fatalf("got %d values, want one: %+v", len(values), values)
	}
	return values[0]
}

// parseMoved reads the output of one put or get with --json.
func parseMoved(t *testing.T, stdout string) moved {
	t.Helper()
	return only(t, jsonLines[moved](t, stdout))
}
