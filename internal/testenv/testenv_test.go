package testenv

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"testing"
)

// recorder notes how a test would have ended, without ending the real one.
type recorder struct {
	testing.TB
	outcome string
}

func (r *recorder) Fatalf(format string, args ...any) {
	r.outcome = "failed: " + fmt.Sprintf(format, args...)
	runtime.Goexit()
}

func (r *recorder) Skip(args ...any) {
	r.outcome = "skipped: " + fmt.Sprint(args...)
	runtime.Goexit()
}

func lookUp(t *testing.T, name string) string {
	r := &recorder{TB: t}
	done := make(chan struct{})
	go func() {
		defer close(done)
		r.outcome = "found: " + Program(r, name)
	}()
	<-done
	return r.outcome
}

func TestMissingProgramIsSkippedAndNamed(t *testing.T) {
	skips := filepath.Join(t.TempDir(), "skips")
	t.Setenv("HAUL_TEST_SKIPS", skips)
	t.Setenv("CI", "")
	if got, want := lookUp(t, "haul-absent"), "skipped: needs haul-absent, which is not installed"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	got, err := os.ReadFile(skips)
	if want := "testenv." + t.Name() + " needs haul-absent, which is not installed\n"; string(got) != want {
		t.Errorf("the list holds %q (%v), want %q", got, err, want)
	}
}

func TestMissingProgramFailsUnderCI(t *testing.T) {
	t.Setenv("CI", "true")
	want := "failed: needs haul-absent, which is not installed; with CI=true no test may be skipped"
	if got := lookUp(t, "haul-absent"); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestProgramIsFoundInTheToolsFolder(t *testing.T) {
	root := t.TempDir()
	tool := filepath.Join(root, ".tools", "haul-tool.exe")
	pinned := filepath.Join(root, ".tools", "haul-pinned.exe-v1.2.3", "haul-pinned.exe")
	for _, path := range []string{tool, pinned, filepath.Join(root, "go.mod"), filepath.Join(root, "a", "b", "b.go")} {
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, nil, 0o755); err != nil {
			t.Fatal(err)
		}
	}
	t.Chdir(filepath.Join(root, "a", "b"))
	if got := lookUp(t, "haul-tool.exe"); got != "found: "+tool {
		t.Errorf("got %q, want %q", got, tool)
	}
	if got := lookUp(t, "haul-pinned.exe"); got != "found: "+pinned {
		t.Errorf("got %q, want %q", got, pinned)
	}
}
