package names

import (
	"encoding/hex"
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/haul/haul/api/control"
)

// TestCases checks the part of each result in names.json that this package decides.
// The command-line tests take the same names through a server.
func TestCases(t *testing.T) {
	data, err := os.ReadFile("testdata/names.json")
	if err != nil {
		t.Fatal(err)
	}
	var cases []struct {
		Name, Beside, Result string
		NameHex              string `json:"name_hex"`
	}
	if err := json.Unmarshal(data, &cases); err != nil || len(cases) == 0 {
		t.Fatalf("%d cases, %v", len(cases), err)
	}
	for _, c := range cases {
		says := func(text string) bool { return strings.Contains(c.Result, text) }
		switch {
		case says("kept exactly"):
			checkKept(t, c.Name, "linux", true)
			if says("safe name on Windows") {
				checkKept(t, c.Name, "windows", false)
			}
		case says("composed spelling"):
			checkKept(t, c.Name, "linux", true)
			if composed := "caf\u00e9.txt"; c.Name == composed || Key(c.Name) != Key(composed) {
				t.Errorf("%+q has the key %+q", c.Name, Key(c.Name))
			}
		case says("two different files"):
			if Key(c.Name) == Key(c.Beside) {
				t.Errorf("%q and %q share a key", c.Name, c.Beside)
			}
		case says("stored as anonymous"):
			if Check(c.Name) == nil || Check(Anonymous) != nil || !says(Anonymous) {
				t.Errorf("%q must give way to %q", c.Name, Anonymous)
			}
		case says("naming the control character"):
			checkRefused(t, c.Name, "U+000A")
		case says("naming the 1,024-byte limit"):
			checkRefused(t, c.Name, "1,024-byte limit")
		case says("refused: invalid_name"):
			checkRefused(t, c.Name, c.Name)
		case says("Latin-1"):
			raw, _ := hex.DecodeString(c.NameHex)
			if name, note := FromLocal(string(raw)); name != "caf\u00e9.txt" || !strings.Contains(note, name) {
				t.Errorf("FromLocal(%q) = %q, %q", raw, name, note)
			}
		default:
			t.Errorf("no check for the result %q", c.Result)
		}
	}
}

func checkKept(t *testing.T, name, goos string, want bool) {
	t.Helper()
	if got, note := FromLocal(name); got != name || note != "" {
		t.Errorf("FromLocal(%q) = %q, %q", name, got, note)
	}
	local, note, err := ToLocal(name, goos)
	if kept := local == name[strings.LastIndex(name, "/")+1:]; err != nil || kept != want || kept != (note == "") {
		t.Errorf("ToLocal(%q, %s) = %q, %q, %v", name, goos, local, note, err)
	}
}

func checkRefused(t *testing.T, name, reason string) {
	t.Helper()
	_, _, fromServer := ToLocal(name, "linux")
	for _, err := range []error{Check(name), fromServer} {
		if control.CodeOf(err) != control.CodeInvalidName || !strings.Contains(err.Error(), reason) {
			t.Errorf("%.40q gives %v, want invalid_name with %q", name, err, reason)
		}
	}
}

func TestCheckBoundaries(t *testing.T) {
	for _, name := range []string{strings.Repeat("x", MaxLength), "...", "..a/b..", " ", `a\b`, "100%d"} {
		if err := Check(name); err != nil {
			t.Error(err)
		}
	}
	for name, reason := range map[string]string{
		strings.Repeat("é", MaxLength/2) + "x": "1025 bytes",
		"a/":                                   "empty part",
		"a/./b":                                `the part "."`,
		"a/..":                                 `the part ".."`,
		"nul\x00":                              "U+0000",
		"del\x7f":                              "U+007F",
		"csi\u009b":                            "U+009B",
		"caf\xe9":                              "not valid UTF-8",
	} {
		checkRefused(t, name, reason)
	}
}
