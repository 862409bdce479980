package site

import (
	"net/http"
	"testing"
	"time"

	"github.com/haul/haul/api/control"
)

func FuzzForwarded(f *testing.F) {
	s, err := New(Config{TrustedProxies: []string{"127.0.0.1"}})
	if err != nil {
		f.Fatal(err)
	}
	for _, text := range []string{"127.0.0.9, 127.0.0.1", "[::ffff:127.0.0.1]:80", "::1%lo", "https,", "unknown"} {
		f.Add(text)
	}
	from := func(peer, text string) *http.Request {
		return &http.Request{RemoteAddr: peer + ":1", Host: "haul.test", Header: http.Header{
			"X-Forwarded-For": {text}, "X-Forwarded-Host": {text}, "X-Forwarded-Proto": {text},
		}}
	}
	f.Fuzz(func(t *testing.T, text string) {
		if r := from("127.0.0.2", text); s.Client(r).String() != "127.0.0.2" || s.URL(r) != "http://haul.test" {
			t.Fatalf("%q is believed of a stranger", text)
		}
		if got := s.Client(from("127.0.0.1", text+", 127.0.0.3")); got.String() != "127.0.0.3" {
			t.Fatalf("a client that says %q to the proxy passes for %v", text, got)
		}
		if got := s.Client(from("127.0.0.1", text)); !got.IsValid() || got.Is4In6() || got.Zone() != "" {
			t.Fatalf("%q gives the address %v", text, got)
		}
	})
}

func FuzzParseTime(f *testing.F) {
	for _, text := range []string{"1700000000.5", "2024-02-29T12:00:00+01:00", "1e99", `"`, "null"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, err := ParseTime(text)
		if err != nil {
			if control.CodeOf(err) != control.CodeInvalidRequest {
				t.Fatalf("%q: %v", text, err)
			}
			return
		}
		if again, err := ParseTime(got.UTC().Format(time.RFC3339Nano)); err != nil || !again.Equal(got) {
			t.Fatalf("%q is %v, and then %v, %v", text, got, again, err)
		}
	})
}
