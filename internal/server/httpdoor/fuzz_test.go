package httpdoor

import (
	"crypto/sha256"
	"encoding/base64"
	"mime"
	"net/http"
	"path"
	"strings"
	"testing"

	"github.com/haul/haul/internal/names"
	"github.com/haul/haul/internal/server/site"
)

func FuzzContentDigest(f *testing.F) {
	field := func(body string) string {
		sum := sha256.Sum256([]byte(body))
		return "sha-256=:" + base64.StdEncoding.EncodeToString(sum[:]) + ":"
	}
	passes := func(field, body string) bool {
		r := &http.Request{Header: http.Header{"Content-Digest": {field}}}
		d, err := newDigests(r)
		_, _ = d.Write([]byte(body))
		return err == nil && d.verify(r) == nil
	}
	f.Add("md5=:AA==:, "+field("body")+";a=1", "body")
	f.Add("sha-256=:abcd:,sha-512", "")
	f.Fuzz(func(t *testing.T, text, body string) {
		if !passes(field(body), body) {
			t.Fatalf("the digest of %q is refused", body)
		}
		if text != "" && passes(text, body) && passes(text, body+"x") {
			t.Fatalf("%q passes for two bodies", text)
		}
		if passes(text+","+field(body+"x"), body) {
			t.Fatalf("%q hides a wrong digest behind it", text)
		}
	})
}

func FuzzContentDisposition(f *testing.F) {
	for _, name := range []string{"a/b.txt", `"; filename="x`, "100% é\\😀'", "a\r\nb"} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		attached := http.Header{}
		site.Attach(attached, name)
		header := attached.Get("Content-Disposition")
		if strings.ContainsFunc(header, func(c rune) bool { return c < ' ' || c > '~' }) {
			t.Fatalf("%q is not printable ASCII", header)
		}
		kind, params, err := mime.ParseMediaType(header)
		if names.Check(name) == nil && (err != nil || kind != "attachment" || len(params) != 1 || params["filename"] != path.Base(name)) {
			t.Fatalf("%q is read as %s %q, %v", header, kind, params, err)
		}
	})
}
