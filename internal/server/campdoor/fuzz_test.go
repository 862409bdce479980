package campdoor

import (
	"bytes"
	"encoding/json"
	"testing"

	"github.com/haul/haul/api/control"
)

func addMessages(f *testing.F) {
	for _, text := range []string{
		`{"id":1,"op":"get","have":[[0,1]]}`, `{"id":"a","op":"put","tx":"x","size":[]}`, `{"id":{},"op":1}`, `["\\",["\"[["]]`, `{"id":1`,
	} {
		f.Add([]byte(text))
	}
}

func FuzzParseRequest(f *testing.F) {
	addMessages(f)
	f.Fuzz(func(t *testing.T, text []byte) {
		r, err := parseRequest(text)
		if err != nil {
			if control.CodeOf(err) != control.CodeInvalidRequest {
				t.Fatalf("%q: %v", text, err)
			}
			return
		}
		if _, err := encode(control.Message{ID: r.ID}); err != nil || len(r.ID) > maxIDLen || !json.Valid(text) {
			t.Fatalf("%q is taken, with the id %q: %v", text, r.ID, err)
		}
		if wrong := json.Unmarshal(text, new(control.Request)); (wrong == nil) != (r.invalid == nil) {
			t.Fatalf("%q: the decoder says %v, and the request %v", text, wrong, r.invalid)
		}
	})
}

func FuzzJSONDepth(f *testing.F) {
	addMessages(f)
	f.Fuzz(func(t *testing.T, text []byte) {
		decoder := json.NewDecoder(bytes.NewReader(text))
		decoder.UseNumber()
		depth, deepest := 0, 0
		for token, err := decoder.Token(); err == nil; token, err = decoder.Token() {
			switch token {
			case json.Delim('['), json.Delim('{'):
				depth++
			case json.Delim(']'), json.Delim('}'):
				depth--
			}
			deepest = max(deepest, depth)
		}
		passes := func(depth int) bool { return JSONLimits{Size: int64(len(text)), Depth: depth}.check(text) == nil }
		if deepest > 0 && passes(deepest-1) || json.Valid(text) && !passes(deepest) {
			t.Fatalf("%q is not taken for %d deep", text, deepest)
		}
	})
}
