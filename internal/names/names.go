// Package names holds the rules for file names: which ones a server stores,
// and how they map to and from names on a client's disk.
package names

import (
	"path"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/haul/haul/api/control"
)

// MaxLength is the limit on a name, in bytes.
const MaxLength = 1024

// Anonymous is the name of a file that was stored without one.
const Anonymous = "anonymous"

// Check returns an invalid_name error unless name is one that a server stores:
// UTF-8 without control characters, in parts separated by single slashes.
func Check(name string) error {
	refuse := func(format string, args ...any) error {
		return control.Errorf(control.CodeInvalidName, "the name %.80q "+format, append([]any{name}, args...)...)
	}
	if len(name) > MaxLength {
		return refuse("is %d bytes long, over the 1,024-byte limit; choose a shorter one", len(name))
	}
	if !utf8.ValidString(name) {
		return refuse("is not valid UTF-8; convert it first")
	}
	for _, c := range name {
		if unicode.IsControl(c) {
			return refuse("holds the control character %U (%q); leave it out", c, c)
		}
	}
	if strings.HasPrefix(name, "/") {
		return refuse("starts with a slash; names are relative, so leave it out")
	}
	for part := range strings.SplitSeq(name, "/") {
		switch part {
		case "":
			return refuse("has an empty part; put one slash between parts and none at the end")
		case ".", "..":
			return refuse("has the part %q; names are not paths, so leave it out", part)
		}
	}
	return nil
}

// Key returns the spelling that name shares with every name that differs from
// it only in how accents are composed.
func Key(name string) string { return norm.NFC.String(name) }

// Marked returns name with a mark in brackets before its extension, as in "report (2).tar.gz".
// It cuts the name if that would be too long.
func Marked(name, mark string) string {
	ext := path.Ext(name)
	if inner := path.Ext(strings.TrimSuffix(name, ext)); inner == ".tar" {
		ext = inner + ext
	}
	if ext == path.Base(name) || len(ext) > 16 {
		ext = ""
	}
	stem, end := strings.TrimSuffix(name, ext), " ("+mark+")"+ext
	return strings.ToValidUTF8(stem[:min(len(stem), MaxLength-len(end))], "") + end
}
