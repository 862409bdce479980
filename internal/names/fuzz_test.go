package names

import (
	"path"
	"strings"
	"testing"
	"unicode/utf8"
)

func FuzzCheckAndMarked(f *testing.F) {
	for _, name := range []string{"a.tar.gz", "a/.b", "../a", "a//b", "\xff", "a\n", strings.Repeat("é", 510) + ".txt", strings.Repeat("a", 1020) + "/b.c"} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		if Check(name) != nil {
			return
		}
		if path.Clean("/"+name) != "/"+name || !utf8.ValidString(name) || strings.ContainsAny(name, "\x00\r\n\x1b") {
			t.Fatalf("%q passes", name)
		}
		marked := Marked(name, "2")
		if err := Check(marked); err != nil || !strings.Contains(marked, " (2)") {
			t.Fatalf("%q becomes %q: %v", name, marked, err)
		}
		if len(name)+len(" (2)") <= MaxLength && path.Dir(marked) != path.Dir(name) {
			t.Fatalf("%q leaves its folder as %q", name, marked)
		}
	})
}
