package client

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

const secret = "aB3_-aB3_-aB3_-aB3_-aB3_-x"

func TestParseLinkURL(t *testing.T) {
	for text, want := range map[string]LinkURL{
		"https://H.example/s/" + secret:                     {"https://h.example", "share", secret, ""},
		" h.example:1/sub/path/d/" + secret + "/?x=1#y\r\n": {"http://h.example:1/sub/path", "drop", secret, ""},
		"http://h/s/" + secret + "/a%20b/s/c%3F":            {"http://h", "share", secret, "a b/s/c?"},
		"http://h/d/haul/s/" + secret + "/photos.zip?zip":   {"http://h/d/haul", "share", secret, ""},
		"http://h/s/" + secret + "/d/x" + secret:            {"http://h", "share", secret, "d/x" + secret},
		"http://h/d/cut":                                    {"http://h", "drop", "cut", ""},
		"http://h/s/" + secret + ").":                       {"http://h", "share", secret + ").", ""},
		"http://h/files/" + secret:                          {},
		"http://h/s/":                                       {},
		"ftp://h/s/" + secret:                               {},
	} {
		if got, ok := ParseLinkURL(text); got != want || ok != (want != LinkURL{}) {
			t.Errorf("%q gives %+v, %v; want %+v", text, got, ok, want)
		}
	}
	for _, text := range []string{"ftp://h/s/" + secret, "http://h:x/s/" + secret, "http://h/s/" + secret + "%zz", "http://h/s/" + secret + "%0A", "h/s/" + secret + "?u=a://b"} {
		if c, err := New(text, Options{}); err == nil {
			t.Errorf("%q gives a client for %s", text, c.URL())
		} else if strings.Contains(strings.ToLower(err.Error()), strings.ToLower(secret)) {
			t.Errorf("the error %q shows the secret", err)
		}
	}
}

func TestResumeKeyThroughALink(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a")
	key := func(url, machine string, mtime time.Time) string {
		defer func(former func() string) { machineID = former }(machineID)
		machineID = func() string { return machine }
		c, err := New(url, Options{})
		if err != nil || os.WriteFile(path, nil, 0o600) != nil || os.Chtimes(path, mtime, mtime) != nil {
			t.Fatal("cannot set up", err)
		}
		defer c.Close()
		info, err := os.Stat(path)
		if err != nil {
			t.Fatal(err)
		}
		return c.resumeKey(path, info)
	}
	drop, noon := "http://h/d/"+secret, time.Unix(1780315200, 0)
	later := noon.Add(time.Microsecond)
	first := key(drop, "one", noon)
	if again := key(drop, "one", noon); again != first || len(first) < 32 {
		t.Errorf("two runs have the keys %q and %q", first, again)
	}
	if first == key(drop, "two", noon) || first == key(drop, "one", later) || first == key(drop+"y", "one", noon) {
		t.Error("another machine, mtime or link has the same key")
	}
	if key("http://h", "one", noon) != key("http://h", "one", later) {
		t.Error("with a token, a file that has changed cannot find its transfer")
	}
}
