// Package testenv finds the system programs that some test suites need, and makes
// sure that a suite skipped for want of one does not go unnoticed.
package testenv

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
)

// Program returns the path of a program on PATH, in /usr/sbin or in the
// repository's .tools folder. If there is none it ends the test, as [Skip] does.
func Program(t testing.TB, name string) string {
	t.Helper()
	candidates := []string{name, filepath.Join("/usr/sbin", name)}
	if root := repositoryRoot(); root != "" {
		// The Makefile installs each pinned version in a folder of its own.
		pinned, _ := filepath.Glob(filepath.Join(root, ".tools", name+"-v*")) // a malformed pattern finds nothing
		for _, dir := range append(pinned, filepath.Join(root, ".tools")) {
			candidates = append(candidates, filepath.Join(dir, name))
		}
	}
	for _, candidate := range candidates {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Skip(t, "needs "+name+", which is not installed")
	return ""
}

// Skip ends a test that this machine cannot run. With CI=true that is a failure.
// Otherwise the test is skipped and named in the file HAUL_TEST_SKIPS, which
// make test prints last.
func Skip(t testing.TB, reason string) {
	t.Helper()
	if ci, _ := strconv.ParseBool(os.Getenv("CI")); ci {
		t.Fatalf("%s; with CI=true no test may be skipped", reason)
	}
	if path := os.Getenv("HAUL_TEST_SKIPS"); path != "" {
		dir, _ := os.Getwd()
		if err := appendLine(path, fmt.Sprintf("%s.%s %s", filepath.Base(dir), t.Name(), reason)); err != nil {
			t.Fatalf("record the skipped test: %v", err)
		}
	}
	t.Skip(reason)
}

func appendLine(path, line string) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_, err = f.WriteString(line + "\n")
	return errors.Join(err, f.Close())
}

// repositoryRoot returns the nearest folder above the test that holds go.mod, or "".
func repositoryRoot() string {
	dir, err := os.Getwd()
	for ; err == nil && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	return ""
}
