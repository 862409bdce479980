package main

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/haul/haul/internal/testenv"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestRowsRunAndLeaveNothing(t *testing.T) {
	if runtime.GOOS != "linux" {
		testenv.Skip(t, "needs Linux")
	}
	// Built as the other suites build it, so that nothing is compiled twice.
	binary := filepath.Join(t.TempDir(), "haul")
	_, err := measure(exec.CommandContext(t.Context(), "go", "build", "-o", binary, "../../cmd/haul"))
	must(t, err)
	hauls, err := findHauls(t.Context(), []string{binary}, t.TempDir())
	must(t, err)
	tiny := func(t *testing.T, row string) options {
		return options{rows: []string{row}, hauls: []string{hauls[0].path}, runs: 1, size: mib, tmpfs: t.TempDir(), disk: t.TempDir()}
	}
	t.Chdir("../..") // where .tools is
	all := edits
	edits = all[len(all)-1:] // the others take the same path
	t.Cleanup(func() { edits = all })
	for _, r := range rows {
		t.Run(r.name, func(t *testing.T) {
			t.Parallel()
			for _, p := range r.programs() {
				testenv.Program(t, p.name)
			}
			o := tiny(t, r.name)
			if r.name == "resume" {
				o.size = 16 * mib // enough whole blocks to keep
			}
			var out strings.Builder
			must(t, run(t.Context(), o, &out))
			if !strings.Contains(out.String(), "\n| Haul") {
				t.Errorf("no line for Haul in\n%s", &out)
			}
			for _, dir := range []string{o.tmpfs, o.disk} {
				if left, err := os.ReadDir(dir); len(left) > 0 || err != nil {
					t.Errorf("left behind: %v (%v)", left, err)
				}
			}
		})
	}

	// This Haul stores a file other than the source, and reports success.
	liar := filepath.Join(t.TempDir(), "liar")
	script := "#!/bin/sh\n[ $1 = put ] && set -- put \"$0\" --name file\nexec '" + hauls[0].path + "' \"$@\"\n"
	must(t, os.WriteFile(liar, []byte(script), 0o700))
	for _, name := range []string{"upload", "download"} {
		t.Run("wrong "+name, func(t *testing.T) {
			o := tiny(t, name)
			o.hauls, o.onlyHaul = []string{liar}, true
			if err := run(t.Context(), o, io.Discard); err == nil || !strings.Contains(err.Error(), "differs from the source") {
				t.Errorf("got %v, want a mismatch", err)
			}
		})
	}
}

func TestCheckNamesWhatIsLacking(t *testing.T) {
	r := row{size: 1 << 60, tmpfs: 1, peers: []program{{"haul-absent", "install it"}}}
	o := options{tmpfs: t.TempDir(), disk: t.TempDir()}
	err := r.check(o)
	if err == nil || !strings.Contains(err.Error(), "haul-absent is missing; install it") ||
		runtime.GOOS == "linux" && !strings.Contains(err.Error(), "1 EiB is needed") {
		t.Errorf("got %v", err)
	}
	o.onlyHaul, o.size = true, mib
	must(t, r.check(o))
}

func TestVerifyAcceptsOnlyAnExactCopy(t *testing.T) {
	for _, write := range []func(string, int64) (source, error){writeRandom, writeSparse} {
		dir := t.TempDir()
		src, err := write(filepath.Join(dir, "source"), mib)
		must(t, err)
		exact, err := os.ReadFile(src.path)
		must(t, err)
		changed := slices.Clone(exact)
		changed[mib-1]++
		for name, data := range map[string][]byte{
			"exact": exact, "changed": changed, "short": exact[:mib-1], "long": append(slices.Clone(exact), 0), "empty": nil,
			"swapped": slices.Concat(exact[mib/2:], exact[:mib/2]),
		} {
			path := filepath.Join(dir, name)
			must(t, os.WriteFile(path, data, 0o600))
			if err := src.verify(path); (err == nil) != (name == "exact") {
				t.Errorf("%s: got %v", name, err)
			}
		}
	}
}

func TestVerifyAcceptsOnlyAnExactFolder(t *testing.T) {
	src, err := writeFolder(filepath.Join(t.TempDir(), "source"), 3, smallSize)
	must(t, err)
	for name, change := range map[string]func(last string) error{
		"exact":   func(string) error { return nil },
		"missing": os.Remove,
		"renamed": func(last string) error { return os.Rename(last, last+"x") },
		"extra":   func(last string) error { return os.WriteFile(last+"x", nil, 0o600) },
		"changed": func(last string) error { return os.WriteFile(last, make([]byte, smallSize), 0o600) },
	} {
		dir := t.TempDir()
		must(t, os.CopyFS(dir, os.DirFS(src.path)))
		must(t, change(filepath.Join(dir, "00002")))
		if err := src.verifyFolder(dir); (err == nil) != (name == "exact") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestReportGivesMediansSpreadPeaksAndVerdicts(t *testing.T) {
	c := &contender{name: soleHaul, trial: trial{source: source{size: 1000 * mib}}}
	for _, n := range []int64{4, 1, 10, 2} {
		took := time.Duration(n) * time.Second
		c.samples = append(c.samples, sample{
			client: usage{elapsed: took, cpu: took},
			server: usage{cpu: took / 2, peakRSS: n * mib},
		})
	}
	var b bench
	b.speedTable("work", []*contender{c})
	b.judge("work", c, "slow", 250, 1.4)
	b.judge("work", c, "fast", 300, 1.4)
	got := b.tables.String() + summary(b.verdicts)
	for _, want := range []string{
		"| Haul | 375 | 100.0 to 1000 | 3.00 | 1.50 | 3.00 | 10 | - |\n",
		"| work | 375 MiB/s | slow, 250 MiB/s | 1.50x | 1.4x | Yes |\n",
		"| work | 375 MiB/s | fast, 300 MiB/s | 1.25x | 1.4x | No |\n",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("got\n%swant the line\n%s", got, want)
		}
	}
}
