package campdoor

import (
	"encoding/json"
	"testing"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/server/ops"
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
		if _, err := ops.Encode(control.Message{ID: r.ID}); err != nil || len(r.ID) > maxIDLen || !json.Valid(text) {
			t.Fatalf("%q is taken, with the id %q: %v", text, r.ID, err)
		}
		if wrong := json.Unmarshal(text, new(control.Request)); (wrong == nil) != (r.invalid == nil) {
			t.Fatalf("%q: the decoder says %v, and the request %v", text, wrong, r.invalid)
		}
	})
}
