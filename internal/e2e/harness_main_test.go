package e2e

import (
	"flag"
	"fmt"
	"io/fs"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

const (
	kib = 1 << 10
	mib = 1 << 20
	gib = 1 << 30

	moduleRoot = "../.."

	// patience bounds every wait, so that a hang fails one test and shows its logs.
	patience = 45 * time.Second
)

// haulProgram is the binary under test. It has the race detector if the tests do.
var haulProgram string

// plainProgram returns the same binary without the race detector.
var plainProgram = func() (string, error) { return haulProgram, nil }

func TestMain(m *testing.M) {
	// Most tests wait on a throttled link, so more of them can run than there are cores.
	if err := flag.Set("test.parallel", "6"); err != nil {
		log.Fatal(err)
	}
	flag.Parse()

	dir, err := os.MkdirTemp("", "haul-e2e-")
	if err != nil {
		log.Fatal(err)
	}
	if raceFlags() != nil {
		plainProgram = sync.OnceValues(func() (string, error) { return install(moduleRoot, filepath.Join(dir, "plain")) })
	}
	code := 1
	if haulProgram, err = install(moduleRoot, dir, raceFlags()...); err != nil {
		log.Print(err)
	} else {
		code = runOnEachBackend(m)
	}
	_ = os.RemoveAll(dir)
	os.Exit(code)
}

func raceFlags() []string {
	info, ok := debug.ReadBuildInfo()
	if ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		// Watching the library mask each word would take most of the suite's time. The detector
		// still sees its locks, and its buffers as they pass through bufio and the socket.
		return []string{"-race", "-gcflags=github.com/coder/websocket=-race=false"}
	}
	return nil
}

// install runs go install in the source tree and returns the path of the binary in dir.
func install(source, dir string, flags ...string) (string, error) {
	cmd := exec.Command("go", slices.Concat([]string{"install"}, flags, []string{"./cmd/haul"})...)
	cmd.Dir = source
	cmd.Env = append(os.Environ(), "GOBIN="+dir)
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("go install: %w\n%s", err, out)
	}
	return exec.LookPath(filepath.Join(dir, "haul"))
}

// dependOnSources lists the module's folders from inside a test. The go command notes
// that, and so does not answer from its cache after the product has changed.
var dependOnSources = sync.OnceValue(func() error {
	return filepath.WalkDir(moduleRoot, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || path == moduleRoot || !entry.IsDir() {
			return err
		}
		if strings.HasPrefix(entry.Name(), ".") || entry.Name() == "node_modules" {
			return fs.SkipDir
		}
		return nil
	})
})

// must ends the test if err is set.
func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// eventually waits until holds returns true.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
