package claspdoor

import (
	"net/url"
	"slices"
	"strings"

	"github.com/haul/haul/api/control"
)

const (
	filesRoot     = "/haul/files/"
	transfersRoot = "/haul/transfers/"
	eventsRoot    = "/haul/events/"
)

var eventAddresses = []string{eventsRoot + control.EventStored, eventsRoot + control.EventRemoved, eventsRoot + control.EventDownloaded}

const (
	// maxAddress has room for the longest name with every byte escaped.
	maxAddress = 4096
	// A match compares each segment of an address at most maxFloating times, and searches it at most maxStars times.
	maxStars    = 16
	maxFloating = 32
)

// escape gives a name its one spelling in an address. Little is left as it is,
// because clients turn patterns into regular expressions without quoting them.
func escape(name string) string {
	return spelling.Replace(url.QueryEscape(name))
}

var spelling = strings.NewReplacer("+", "%20", "%2F", "/")

// unescape is the inverse of escape, for text that has passed parsePattern.
func unescape(text string) string {
	if name, err := url.PathUnescape(text); err == nil {
		return name
	}
	return text
}

// A pattern is an address that may have wildcards. A * stands for one or more characters of a
// segment. The segment ** stands for any number of segments, and at the end for at least one.
type pattern struct {
	text     string
	segments []string
}

func parsePattern(text string) (pattern, error) {
	if len(text) > maxAddress {
		return pattern{}, faultf(codeInvalidAddress, "an address has up to %d bytes, not %d", maxAddress, len(text))
	}
	segments := strings.Split(text, "/")[1:]
	if !strings.HasPrefix(text, "/") || slices.Contains(segments, "") {
		return pattern{}, faultf(codeInvalidAddress, "an address starts with a slash and has no empty segment, like /haul/files/**")
	}
	if slices.ContainsFunc(segments, func(s string) bool { return s != "**" && strings.Contains(s, "**") }) {
		return pattern{}, faultf(codePatternError, "** must be a whole segment, as in /haul/files/**/*.txt")
	}
	if first := slices.Index(segments, "**"); strings.Count(text, "*") > maxStars || first >= 0 && len(segments)-first > maxFloating {
		return pattern{}, faultf(codePatternError, "a pattern has up to %d stars, and up to %d segments from its first ** on", maxStars, maxFloating)
	}
	pieces := strings.Split(text, "*")
	for i, piece := range pieces {
		pieces[i] = escape(unescape(piece))
	}
	if proper := strings.Join(pieces, "*"); proper != text {
		return pattern{}, faultf(codeInvalidAddress, "in an address, every byte of a name but letters, digits and -._~/ is %%XX in upper case; write %s", proper)
	}
	if last := len(segments) - 1; segments[last] == "**" {
		segments = append(segments, "*")
	}
	return pattern{text, segments}, nil
}

func (p pattern) isAddress() bool { return !strings.Contains(p.text, "*") }

// matches only ever goes back to the latest **, since an earlier one could take nothing that this cannot.
func (p pattern) matches(address string) bool {
	segments := strings.Split(address, "/")[1:]
	at, retryAt, retryFrom := 0, -1, 0
	for i := 0; i < len(segments); {
		switch {
		case at < len(p.segments) && p.segments[at] == "**":
			at++
			retryAt, retryFrom = at, i
		case at < len(p.segments) && segmentMatches(p.segments[at], segments[i]):
			at, i = at+1, i+1
		case retryAt >= 0:
			retryFrom++
			at, i = retryAt, retryFrom
		default:
			return false
		}
	}
	return at == len(p.segments)
}

func segmentMatches(glob, segment string) bool {
	piece, glob, starred := strings.Cut(glob, "*")
	if !starred {
		return piece == segment
	}
	segment, ok := strings.CutPrefix(segment, piece)
	for ok && segment != "" {
		if piece, glob, starred = strings.Cut(glob, "*"); !starred {
			return strings.HasSuffix(segment[1:], piece)
		}
		_, segment, ok = strings.Cut(segment[1:], piece)
	}
	return false
}

// reaches reports whether the pattern may match an address under a root.
func (p pattern) reaches(root string) bool {
	for i, segment := range strings.Split(strings.Trim(root, "/"), "/") {
		if p.segments[i] == "**" {
			return true
		} else if !segmentMatches(p.segments[i], segment) || i+1 == len(p.segments) {
			return false
		}
	}
	return true
}

// namePrefix returns what the names of all the files that match start with.
func (p pattern) namePrefix() string {
	literal, _, _ := strings.Cut(p.text, "*")
	if prefix, ok := strings.CutPrefix(literal, filesRoot); ok {
		return unescape(prefix)
	}
	return ""
}
