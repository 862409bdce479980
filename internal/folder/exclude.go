package folder

import (
	"errors"
	"path"
	"strings"

	"github.com/bmatcuk/doublestar/v4"

	"github.com/haul/haul/internal/names"
)

// Exclusions are the patterns of entries to leave out. They serve as a repeatable flag.
//
// A pattern with a slash before its end is matched against the path from the top of the
// folder, any other against the last part. One that ends in a slash matches only folders.
type Exclusions []pattern

type pattern struct {
	glob                 string
	anchored, onlyFolder bool
}

// Set adds a pattern.
func (e *Exclusions) Set(text string) error {
	text, _ = names.FromLocal(text)
	var p pattern
	text, p.onlyFolder = strings.CutSuffix(names.Key(text), "/")
	p.anchored = strings.Contains(text, "/")
	p.glob = strings.TrimPrefix(strings.TrimPrefix(text, "./"), "/")
	if p.glob == "" || !doublestar.ValidatePattern(p.glob) {
		return errors.New(`give a pattern such as *.log, cache/ or build/**/*.o, with \ before a [ or { that stands for itself`)
	}
	*e = append(*e, p)
	return nil
}

// Type names the flag's value.
func (e *Exclusions) Type() string { return "pattern" }

// String gives the flag's default.
func (e *Exclusions) String() string { return "" }

// match reports whether the entry at a path from the top of the folder is left out. It ignores the folders above.
func (e *Exclusions) match(relative string, isFolder bool) bool {
	for _, p := range *e {
		subject := names.Key(relative)
		if !p.anchored {
			subject = path.Base(subject)
		}
		if (isFolder || !p.onlyFolder) && doublestar.MatchUnvalidated(p.glob, subject) {
			return true
		}
	}
	return false
}

// cover reports whether a file is left out, by itself or with a folder above it.
func (e *Exclusions) cover(relative string) bool {
	for i, c := range relative {
		if c == '/' && e.match(relative[:i], true) {
			return true
		}
	}
	return e.match(relative, false)
}
