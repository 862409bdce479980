package claspdoor

import (
	"errors"
	"regexp"
	"strings"
	"testing"
)

func codeOf(err error) int {
	if f, ok := errors.AsType[*fault](err); ok {
		return f.code
	}
	return 0
}

func TestBadPatternsAreRefused(t *testing.T) {
	for text, want := range map[string]int{
		"": 200, "/": 200, "a": 200, "/a/": 200, "/a//b": 200, "/a b": 200, "/é": 200, "/%c3%a9": 200, "/%41": 200, "/a%2Fb": 200, "/%": 200,
		"/" + strings.Repeat("a", maxAddress): 200,
		"/a**":                                202, "/***": 202, strings.Repeat("/*", maxStars+1): 202, "/**" + strings.Repeat("/a", maxFloating): 202,
	} {
		if _, err := parsePattern(text); codeOf(err) != want {
			t.Errorf("%.40q: got %v, want code %d", text, err, want)
		}
	}
}

// FuzzMatch compares the matcher with a regular expression, and with what narrows a snapshot.
func FuzzMatch(f *testing.F) {
	for _, pattern := range []string{
		"/**", "/*", "/haul/*", "/*/*/*", "/haul/files/*", "/haul/files/a/**", "/**/b", "/**/a/**/b", "/**/**", "/haul/f*/*.txt",
		"/haul/files/a*a*a", "/haul/files/%2A", "/haul/files/a%20b", "/haul/transfers/*", strings.Repeat("/**/a", 8) + "/b",
	} {
		for _, name := range []string{"a", "b", "a/b", "a/a/c/b", "*", "a b", "a+b", "a%2Fb", ".txt", "é.txt", "aaaa", "aaaaa", strings.Repeat("a/", 511) + "a"} {
			f.Add(pattern, name)
		}
	}
	f.Fuzz(func(t *testing.T, text, name string) {
		address := fileAddress(name)
		own, err := parsePattern(address)
		if len(address) > maxAddress || strings.Contains(address+"/", "//") {
			return
		} else if err != nil || !own.isAddress() || !own.matches(address) || own.namePrefix() != name {
			t.Fatalf("%q does not lead back to %q: %v", address, name, err)
		}
		p, err := parsePattern(text)
		if err != nil {
			return
		}
		expression := regexp.QuoteMeta(text)
		if rest, ok := strings.CutSuffix(expression, `/\*\*`); ok {
			expression = rest + `(/[^/]+)+`
		}
		expression = strings.NewReplacer(`/\*\*`, `(/[^/]+){0,}`, `\*`, `[^/]+`).Replace(expression)
		want := regexp.MustCompile("^" + expression + "$").MatchString(address)
		if got := p.matches(address); got != want {
			t.Errorf("%q matches %q: got %v", text, address, got)
		}
		if want && (!p.reaches(filesRoot) || !strings.HasPrefix(name, p.namePrefix())) {
			t.Errorf("a snapshot of %q would miss %q", text, address)
		}
	})
}
