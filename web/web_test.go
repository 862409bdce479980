package web_test

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/haul/haul/web"
)

func get(t *testing.T, path string, header http.Header) *httptest.ResponseRecorder {
	t.Helper()
	serve := web.Routes()[path]
	if serve == nil {
		t.Fatalf("nothing serves %s", path)
	}
	r, w := httptest.NewRequest(http.MethodGet, path, nil), httptest.NewRecorder()
	r.Header = header
	serve(w, r)
	return w
}

func TestEveryFileHasATypeAndRevalidates(t *testing.T) {
	for path := range web.Routes() {
		first := get(t, path, nil)
		if first.Code != http.StatusOK || first.Header().Get("Content-Type") == "" {
			t.Errorf("%s gives %d, of type %q", path, first.Code, first.Header().Get("Content-Type"))
		}
		if again := get(t, path, http.Header{"If-None-Match": {first.Header().Get("ETag")}}); again.Code != http.StatusNotModified {
			t.Errorf("%s gives %d for its own ETag", path, again.Code)
		}
	}
}

func TestScriptsAreCompressed(t *testing.T) {
	plain, packed := get(t, "/assets/home.js", nil), get(t, "/assets/home.js", http.Header{"Accept-Encoding": {"gzip, br"}})
	if packed.Header().Get("Content-Encoding") != "gzip" || packed.Header().Get("ETag") == plain.Header().Get("ETag") {
		t.Fatalf("the headers are %v", packed.Header())
	}
	reader, err := gzip.NewReader(packed.Body)
	if err != nil {
		t.Fatal(err)
	}
	if unpacked, err := io.ReadAll(reader); err != nil || !bytes.Equal(unpacked, plain.Body.Bytes()) {
		t.Errorf("it unpacks to %d other bytes, %v", len(unpacked), err)
	}
}

func TestOnlyTheWorkerMayCompileCode(t *testing.T) {
	for path := range web.Routes() {
		policy := get(t, path, nil).Header().Get("Content-Security-Policy")
		if !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") != (path == "/assets/worker.js") {
			t.Errorf("%s has the policy %q", path, policy)
		}
	}
}
