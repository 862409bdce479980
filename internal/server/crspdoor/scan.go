package crspdoor

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
)

// maxKept is more than any string that is compared has.
const maxKept = 64

// A scanner reads JSON that lies in parts. Unlike package json it copies nothing, so checking a message
// takes no memory, and it tells names apart by letter case, as the receiving peer does.
// After the first error, the input seems to have ended.
type scanner struct {
	part     []byte
	rest     [][]byte
	depth    int
	maxDepth int
	err      error
}

// A value is what is kept of a JSON value.
type value struct {
	present, isString, isBase64 bool
	// start is a string's first bytes, with ? for each character outside ASCII.
	start string
}

func (s *scanner) fail(format string, args ...any) {
	if s.err == nil {
		s.err = fmt.Errorf(format, args...)
	}
	s.part, s.rest = nil, nil
}

func (s *scanner) want(what string) { s.fail("the message is not JSON: expected %s", what) }

func (s *scanner) more() bool {
	for len(s.part) == 0 && len(s.rest) > 0 {
		s.part, s.rest = s.rest[0], s.rest[1:]
	}
	return len(s.part) > 0
}

// next takes a byte. At the end it returns 0, which JSON allows nowhere.
func (s *scanner) next() (c byte) {
	if s.more() {
		c, s.part = s.part[0], s.part[1:]
	}
	return c
}

// accept takes the next byte if it is in a set.
func (s *scanner) accept(set string) bool {
	if !s.more() || strings.IndexByte(set, s.part[0]) < 0 {
		return false
	}
	s.part = s.part[1:]
	return true
}

func (s *scanner) acceptRun(set string) (some bool) {
	for s.accept(set) {
		some = true
	}
	return some
}

func (s *scanner) skipSpace() { s.acceptRun(" \t\r\n") }

func (s *scanner) token(set string) bool {
	s.skipSpace()
	return s.accept(set)
}

// object calls field for each name in an object, to read its value. It reports false if no object is next.
func (s *scanner) object(field func(name string)) bool {
	return s.list("{", "}", func() {
		if !s.token(`"`) {
			s.want("a name in quotes")
		}
		name := s.text().start
		if !s.token(":") {
			s.want("a colon")
		}
		field(name)
	})
}

func (s *scanner) list(opening, closing string, item func()) bool {
	if !s.token(opening) {
		return false
	}
	if s.depth++; s.depth > s.maxDepth {
		s.fail("a message may nest %d levels deep; send deeper data as a string", s.maxDepth)
	}
	if !s.token(closing) {
		for more := true; more; more = s.token(",") {
			item()
		}
		if !s.token(closing) {
			s.want("a comma or " + closing)
		}
	}
	s.depth--
	return true
}

func (s *scanner) value() value {
	switch {
	case s.token(`"`):
		return s.text()
	case s.accept("t"):
		s.letters("true"[1:])
	case s.accept("f"):
		s.letters("false"[1:])
	case s.accept("n"):
		s.letters("null"[1:])
	case s.object(func(string) { s.value() }), s.list("[", "]", func() { s.value() }):
	default:
		s.number()
	}
	return value{present: true}
}

func (s *scanner) letters(rest string) {
	for i := range len(rest) {
		if s.next() != rest[i] {
			s.want("true, false or null")
		}
	}
}

func (s *scanner) number() {
	const digits = "0123456789"
	s.accept("-")
	ok := s.accept("0") || s.acceptRun(digits)
	if ok && s.accept(".") {
		ok = s.acceptRun(digits)
	}
	if ok && s.accept("eE") {
		s.accept("+-")
		ok = s.acceptRun(digits)
	}
	if !ok {
		s.want("a value")
	}
}

var inBase64 = func() (set [256]bool) {
	for _, c := range "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/" {
		set[c] = true
	}
	return set
}()

// text reads a string, from behind its opening quote.
func (s *scanner) text() value {
	kept := make([]byte, 0, maxKept)
	length, padding, foreign := 0, 0, false
	for s.err == nil {
		run := 0
		for run < len(s.part) && inBase64[s.part[run]] {
			run++
		}
		kept = append(kept, s.part[:min(run, maxKept-len(kept))]...)
		s.part, length, foreign = s.part[run:], length+run, foreign || run > 0 && padding > 0

		c := s.next()
		switch {
		case c == '"':
			return value{present: true, isString: true, isBase64: !foreign && padding <= 2 && length%4 == 0, start: string(kept)}
		case c == '\\':
			c = s.escape()
		case c < ' ':
			s.want("a closing quote, or an escape for a control character")
		case c >= utf8.RuneSelf:
			s.finishRune(c)
			c = '?'
		}
		if length++; c == '=' {
			padding++
		} else if !inBase64[c] || padding > 0 {
			foreign = true
		}
		if len(kept) < maxKept {
			kept = append(kept, c)
		}
	}
	return value{}
}

func (s *scanner) escape() byte {
	c := s.next()
	if i := strings.IndexByte(`"\/bfnrt`, c); i >= 0 {
		return "\"\\/\b\f\n\r\t"[i]
	}
	code, err := strconv.ParseUint(string([]byte{s.next(), s.next(), s.next(), s.next()}), 16, 16)
	if c != 'u' || err != nil {
		s.want("an escape after a backslash")
	} else if code < utf8.RuneSelf {
		return byte(code)
	}
	return '?'
}

// finishRune checks the encoding, because a peer must hang up on a text message that is not UTF-8.
func (s *scanner) finishRune(first byte) {
	encoded := append(make([]byte, 0, utf8.UTFMax), first)
	for !utf8.FullRune(encoded) {
		encoded = append(encoded, s.next())
	}
	if !utf8.Valid(encoded) {
		s.fail("the message is not UTF-8; send bytes as Base64, with the contentType binary")
	}
}
