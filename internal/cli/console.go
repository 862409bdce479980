package cli

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"golang.org/x/term"
)

// A console prints results to standard output and messages to standard error.
// Everything passes through escape, so text from a server stays text.
// Messages may come from any goroutine.
type console struct {
	stdout, stderr stream
	json, quiet    bool
	byLink         bool // the user holds a link, and no token

	mu    sync.Mutex
	above io.Writer // while a progress bar is drawn, prints above it
}

type stream struct {
	io.Writer
	terminal bool
}

func newConsole(stdout, stderr *os.File) *console {
	return &console{stdout: stream{stdout, isTerminal(stdout)}, stderr: stream{stderr, isTerminal(stderr)}}
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// result prints what a command was asked for: value with --json, else the lines.
func (c *console) result(value any, lines ...string) error {
	if c.json {
		return c.results().printJSON(value)
	}
	for _, line := range lines {
		if _, err := fmt.Fprintln(c.results(), c.stdout.escape(line)); err != nil {
			return err
		}
	}
	return nil
}

// results returns standard output or, if that is a terminal with a progress bar on it, the lines above the bar.
func (c *console) results() stream {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.above != nil && c.stdout.terminal {
		return stream{c.above, true}
	}
	return c.stdout
}

// confirm is result for lines that --quiet leaves out.
func (c *console) confirm(value any, lines ...string) error {
	if c.quiet {
		lines = nil
	}
	return c.result(value, lines...)
}

// warn tells of something that went wrong or was changed. Nothing silences it.
func (c *console) warn(format string, args ...any) {
	c.message("haul: " + fmt.Sprintf(format, args...))
}

// watched reports whether a person is there who wants to see what is going on.
func (c *console) watched() bool { return c.stderr.terminal && !c.quiet }

// aside tells a person at a terminal something that a script has no use for.
func (c *console) aside(format string, args ...any) {
	if c.watched() {
		c.message(fmt.Sprintf(format, args...))
	}
}

func (c *console) message(line string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	line = c.stderr.escape(line) + "\n"
	if c.above != nil {
		if _, err := io.WriteString(c.above, line); err == nil {
			return
		}
	}
	_, _ = io.WriteString(c.stderr, line) // there is nowhere left to report a failure
}

// printAbove sends messages to w, or to standard error again if w is nil.
func (c *console) printAbove(w io.Writer) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.above = w
}

// reorders reports whether c changes the layout of the text around it on a screen.
func reorders(c rune) bool { return unicode.In(c, unicode.Bidi_Control, unicode.Zl, unicode.Zp) }

// escape spells out control characters and broken UTF-8, which no stored name holds.
// Characters that reorder text are legal in names, so a pipe gets those as they are.
func (s stream) escape(text string) string {
	var safe strings.Builder
	for text != "" {
		c, n := utf8.DecodeRuneInString(text)
		if unicode.IsControl(c) || c == utf8.RuneError && n == 1 || s.terminal && reorders(c) {
			safe.WriteString(strings.Trim(strconv.QuoteToASCII(text[:n]), `"`))
		} else {
			safe.WriteString(text[:n])
		}
		text = text[n:]
	}
	return safe.String()
}

// printJSON prints value on one line, with JSON's escapes for what escape would spell out.
func (s stream) printJSON(value any) error {
	var encoded bytes.Buffer
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	var line []byte
	for _, c := range encoded.String() {
		if c != '\n' && unicode.IsControl(c) || reorders(c) {
			line = fmt.Appendf(line, `\u%04x`, c)
		} else {
			line = utf8.AppendRune(line, c)
		}
	}
	_, err := s.Write(line)
	return err
}
