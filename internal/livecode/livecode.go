// Package livecode makes and reads the short codes of live sends.
package livecode

import (
	"crypto/sha256"
	"encoding/binary"
	"strings"
	"unicode"
)

const (
	// alphabet leaves out 0, 1, i, l and o, which people mistake for each other.
	alphabet = "23456789abcdefghjkmnpqrstuvwxyz"
	length   = 8
)

// Of returns the code that belongs to a token's id and a sender's secret key. Since it follows
// from those, any server gives a sender its code back, with no record and also after a restart.
func Of(tokenID, key string) string {
	sum := sha256.Sum256([]byte(tokenID + "\x00" + key))
	n, code := binary.BigEndian.Uint64(sum[:]), make([]byte, length)
	for i := range code {
		code[i], n = alphabet[n%uint64(len(alphabet))], n/uint64(len(alphabet))
	}
	return dashed(string(code))
}

// Parse returns a code as Of spells it. It takes any letter case, and ignores dashes and spaces.
func Parse(text string) (code string, ok bool) {
	code = strings.Map(func(c rune) rune {
		if unicode.IsSpace(c) || unicode.Is(unicode.Pd, c) {
			return -1
		}
		return unicode.ToLower(c)
	}, text)
	if len(code) != length || strings.Trim(code, alphabet) != "" {
		return "", false
	}
	return dashed(code), true
}

func dashed(code string) string { return code[:length/2] + "-" + code[length/2:] }
