package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestVerifyAcceptsOnlyAnExactCopy(t *testing.T) {
	dir := t.TempDir()
	src, err := writeSource(filepath.Join(dir, "source"), mib)
	if err != nil {
		t.Fatal(err)
	}
	exact, err := os.ReadFile(src.path)
	if err != nil {
		t.Fatal(err)
	}
	changed := slices.Clone(exact)
	changed[mib-1]++
	for name, data := range map[string][]byte{
		"exact": exact, "changed": changed, "short": exact[:mib-1], "long": append(slices.Clone(exact), 0), "empty": nil,
	} {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		if err := src.verify(path); (err == nil) != (name == "exact") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestReportGivesMediansSpreadAndPeaks(t *testing.T) {
	var samples []sample
	for _, n := range []int64{4, 1, 10, 2} {
		took := time.Duration(n) * time.Second
		samples = append(samples, sample{
			client: usage{elapsed: took, cpu: took},
			server: usage{cpu: took / 2, peakRSS: n * mib},
		})
	}
	const want = "| row | 375 | 100 to 1000 | 1.50 | 3.00 | 10 | unknown |\n"
	if got := report(options{runs: 4}, 1000*mib, []row{{name: "row"}}, [][]sample{samples}); !strings.HasSuffix(got, want) {
		t.Errorf("got\n%swant the last line\n%s", got, want)
	}
}
