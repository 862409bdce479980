package names

import (
	"strings"
	"testing"
)

func TestMarked(t *testing.T) {
	for name, want := range map[string]string{
		"a.txt":                           "a (2).txt",
		"a":                               "a (2)",
		"a.b.txt":                         "a.b (2).txt",
		"in/report.tar.gz":                "in/report (2).tar.gz",
		"v1.2/notes":                      "v1.2/notes (2)",
		"in/.profile":                     "in/.profile (2)",
		".tar.gz":                         ".tar.gz (2)",
		"Dr. Who and a very long title":   "Dr. Who and a very long title (2)",
		strings.Repeat("a", 1020) + ".gz": strings.Repeat("a", 1017) + " (2).gz",
		strings.Repeat("é", 510) + ".gz":  strings.Repeat("é", 508) + " (2).gz",
	} {
		if got := Marked(name, "2"); got != want || Check(got) != nil {
			t.Errorf("Marked(%q) = %q (%v), want %q", name, got, Check(got), want)
		}
	}
}
