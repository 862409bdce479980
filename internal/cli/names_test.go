package cli

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/text/unicode/norm"
)

// TestNames takes every entry of names.json through the commands and a server.
func TestNames(t *testing.T) {
	data, err := os.ReadFile("../names/testdata/names.json")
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

	var script strings.Builder
	// Arguments travel in variables, since a script cannot spell every byte.
	variables := map[string]string{}
	run := func(format string, args ...string) {
		var refs []any
		for _, arg := range args {
			name := fmt.Sprint("ARG", len(variables))
			variables[name] = arg
			refs = append(refs, name)
		}
		fmt.Fprintf(&script, format+"\n", refs...)
	}
	roundTrip := func(stored, asked string) {
		run("exec haul put content --name $%s\n! stderr .", stored)
		run("exec haul ls -q -- $%s\nstdout ^${%[1]s@R}$", stored)
		run("exec haul get -o out/ -- $%s", asked)
		if runtime.GOOS != "windows" {
			run("! stderr .\ncmp out/$%s content", path.Base(asked))
		}
	}
	for _, c := range cases {
		says := func(text string) bool { return strings.Contains(c.Result, text) }
		switch {
		case says("kept exactly"):
			roundTrip(c.Name, c.Name)
		case says("composed spelling"):
			roundTrip(c.Name, norm.NFC.String(c.Name))
		case says("two different files"):
			roundTrip(c.Name, c.Name)
			run("exec haul put other --name $%s\nexec haul get $%[1]s -o -\ncmp stdout other", c.Beside)
			run("exec haul get $%s -o -\ncmp stdout content", c.Name)
		case says("stored as anonymous"):
			run("exec haul put content --name=$%s\nstdout '^Stored anonymous '", c.Name)
		case says("refused: invalid_name"):
			for _, command := range []string{"put content --name", "get", "stat", "rm"} {
				run("status 1 haul "+command+" $%s\nstderr '\\Ahaul: .*\\(invalid_name\\)\\nhint: .*\\n\\z'", c.Name)
			}
		case says("Latin-1"):
			raw, _ := hex.DecodeString(c.NameHex)
			run("[linux] cp content $%s\n[linux] exec haul put $%[1]s\n[linux] stderr 'not UTF-8'", string(raw))
			run("[linux] stdout '^Stored caf\u00e9.txt '")
		default:
			t.Errorf("no check for the result %q", c.Result)
		}
	}

	// The longest name that a disk takes, and one that has to be shortened.
	roundTrip(strings.Repeat("y", 255), strings.Repeat("y", 255))
	run("exec haul put content --name $%s\nexec haul get $%[1]s\nstderr 'longer than the 255 bytes'", strings.Repeat("z", 300))

	script.WriteString("-- content --\nthe content\n-- other --\nother content\n")
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "names.txtar"), []byte(script.String()), 0o644); err != nil {
		t.Fatal(err)
	}
	runScripts(t, dir, variables, nil)
}
