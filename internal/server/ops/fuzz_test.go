package ops

import (
	"bytes"
	"encoding/json"
	"testing"
)

func FuzzJSONDepth(f *testing.F) {
	for _, text := range []string{`{"id":1,"op":"get","have":[[0,1]]}`, `["\\",["\"[["]]`, `{"id":1`} {
		f.Add([]byte(text))
	}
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
		passes := func(depth int) bool { return JSONLimits{Size: int64(len(text)), Depth: depth}.Check(text) == nil }
		if deepest > 0 && passes(deepest-1) || json.Valid(text) && !passes(deepest) {
			t.Fatalf("%q is not taken for %d deep", text, deepest)
		}
	})
}
