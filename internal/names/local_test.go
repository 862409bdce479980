package names

import (
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestFromLocal(t *testing.T) {
	for local, want := range map[string]string{
		"\xdcber.txt":       "Über.txt",
		"写真/caf\xe9":        "写真/café",
		"\x80 \x93a\x94":    "€ “a”",
		"unassigned \x81":   "unassigned \ufffd",
		"kept \ufffd, \xff": "kept \ufffd, ÿ",
	} {
		if got, note := FromLocal(local); got != want || note == "" || Check(got) != nil {
			t.Errorf("FromLocal(%q) = %q, %q; want %q and a note", local, got, note, want)
		}
	}
}

func TestToLocalOnWindows(t *testing.T) {
	for name, want := range map[string]string{
		"CON.txt": "_CON.txt", "dir/nul": "_nul", "aux.tar.gz": "_aux.tar.gz", "prn .txt": "_prn .txt",
		"com1": "_com1", "LPT².log": "_LPT².log", "CONOUT$": "_CONOUT$",
		"10:30 notes.txt": "10_30 notes.txt", `<a>"|?*`: "_a_____", `..\..\x`: ".._.._x", "C:x": "C_x",
		"end.": "end_", "end . ": "end___", "...": "___",
		"console.txt": "console.txt", "com10": "com10", "com": "com", "my.con": "my.con", ".env": ".env",
	} {
		got, note, err := ToLocal(name, "windows")
		if got != want || err != nil || (note == "") != (name == want) {
			t.Errorf("ToLocal(%q) = %q, %q, %v; want %q", name, got, note, err, want)
		}
		checkKept(t, name, "darwin", true)
	}
}

func TestToLocalShortensLongNames(t *testing.T) {
	checkKept(t, "folder/"+strings.Repeat("x", 255), "linux", true)
	checkKept(t, strings.Repeat("x", 256), "linux", false)

	long := strings.Repeat("写", 100)
	first, note, _ := ToLocal(long+"1.jpg", "linux")
	second, _, _ := ToLocal(long+"2.jpg", "linux")
	if first == second || !strings.HasPrefix(first, strings.Repeat("写", 80)+"~") || !strings.HasSuffix(first, ".jpg") {
		t.Errorf("shortened to %q and %q", first, second)
	}
	if !strings.Contains(note, "255 bytes") || !strings.Contains(note, first) {
		t.Errorf("the note is %q", note)
	}
}

// FuzzToLocal checks that no name from a server leads out of the destination folder,
// or to a name that the disk would refuse or alter.
func FuzzToLocal(f *testing.F) {
	for _, seed := range []string{"a/b", "../x", `..\x`, "NUL.", "caf\xe9", "con." + strings.Repeat("é", 200), "con" + strings.Repeat(" ", 300) + "x.txt"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, name string) {
		if spelled, _ := FromLocal(name); !utf8.ValidString(spelled) {
			t.Errorf("FromLocal(%q) = %q", name, spelled)
		}
		for _, goos := range []string{"linux", "darwin", "windows"} {
			local, _, err := ToLocal(name, goos)
			if (err == nil) != (Check(name) == nil) {
				t.Fatalf("ToLocal(%q) gives %v, unlike Check", name, err)
			}
			if err != nil {
				continue
			}
			again, _, _ := ToLocal(local, goos)
			if again != local || len(local) > 255 || strings.Contains(local, "/") ||
				goos == "windows" && strings.ContainsAny(local, `\:`) || goos == runtime.GOOS && !filepath.IsLocal(local) {
				t.Errorf("ToLocal(%q, %s) = %q, and then %q", name, goos, local, again)
			}
		}
	})
}
