package e2e

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// TestMain installs the binary, and every process runs in an empty folder with no PATH.
// This test also takes it away from where it was installed.
func TestBinaryWorksAnywhereOnItsOwn(t *testing.T) {
	t.Parallel()
	binary, err := os.ReadFile(haulProgram)
	must(t, err)
	moved := filepath.Join(t.TempDir(), "another name")
	must(t, os.WriteFile(moved, binary, 0o700))
	// A process that another test forked meanwhile may hold the copy open for writing for a moment.
	eventually(t, "the copy to run", func() bool { return exec.Command(moved, "version").Run() == nil })

	s := startServerFrom(t, moved)
	response, err := http.Get(s.url() + "/healthz")
	must(t, err)
	must(t, response.Body.Close())
	if response.StatusCode != http.StatusOK {
		t.Errorf("/healthz has status %d", response.StatusCode)
	}
	forEachWay(t, pullWays, func(t *testing.T, w way) {
		j := newJob(t, s, w, w.dir.String(), content(1, mib+1))
		j.assertDone(j.start())
	})
}

func TestInstallNeedsOnlyGo(t *testing.T) {
	t.Parallel()
	const obstacles = `{{if not .Standard}}` +
		`{{if .CgoFiles}}{{.ImportPath}} uses cgo. {{end}}` +
		`{{if .Module.Replace}}{{.ImportPath}} is replaced. {{end}}{{end}}`
	cmd := exec.Command("go", "list", "-deps", "-f", obstacles, "./cmd/haul")
	cmd.Dir = moduleRoot
	cmd.Env = append(os.Environ(), "CGO_ENABLED=1")
	out, err := cmd.Output()
	must(t, err)
	if found := strings.TrimSpace(string(out)); found != "" {
		t.Error(found)
	}
}
