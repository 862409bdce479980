//go:build unix

package cli

import (
	"io"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"
	"github.com/rogpeppe/go-internal/testscript"
)

func TestScriptsOnATerminal(t *testing.T) {
	runScripts(t, "testdata/terminal", nil, map[string]func(*testscript.TestScript, bool, []string){"terminal": cmdTerminal})
}

// terminal STATUS [-on PATTERN KEYS] haul ARGS...: runs haul on a terminal, and gives
// all that it showed as standard output. With -on, it types KEYS once PATTERN is
// shown; ^C and ^M stand for those control keys.
func cmdTerminal(ts *testscript.TestScript, _ bool, args []string) {
	want, args := args[0], args[1:]
	var cue *regexp.Regexp
	var keys string
	if args[0] == "-on" {
		cue, keys, args = regexp.MustCompile(args[1]), strings.NewReplacer("^C", "\x03", "^M", "\r").Replace(args[2]), args[3:]
	}
	cmd := command(ts, args)
	screen, err := pty.StartWithSize(cmd, &pty.Winsize{Rows: 24, Cols: 100})
	ts.Check(err)
	defer screen.Close()
	defer time.AfterFunc(patience, func() { _ = cmd.Process.Signal(os.Kill) }).Stop()

	var shown []byte
	for buf := make([]byte, 4096); err == nil; { // the read fails once the program is gone
		var n int
		n, err = screen.Read(buf)
		shown = append(shown, buf[:n]...)
		if cue != nil && cue.Match(shown) {
			cue = nil
			_, err = io.WriteString(screen, keys)
		}
	}
	_, _ = io.WriteString(ts.Stdout(), strings.ReplaceAll(string(shown), "\r\n", "\n"))
	if got := exitStatus(ts, cmd.Wait()); got != want {
		ts.Fatalf("exit status %s, want %s", got, want)
	}
}
