package tusdoor

import (
	"encoding/base64"
	"testing"

	"github.com/haul/haul/api/control"
)

func FuzzMetadata(f *testing.F) {
	f.Add("filetype dGV4dA==,flag", "résumé, final.pdf")
	f.Add("a !,,", "")
	f.Fuzz(func(t *testing.T, text, name string) {
		_, refusal := parseMetadata(text)
		if refusal != nil && control.CodeOf(refusal) != control.CodeInvalidRequest {
			t.Fatalf("%q: %v", text, refusal)
		}
		text += ",filename " + base64.StdEncoding.EncodeToString([]byte(name))
		got, err := parseMetadata(text)
		if good := refusal == nil && len(text) <= maxMetadata; good != (err == nil) || good && got["filename"] != name {
			t.Fatalf("%q gives %q, %v", text, got, err)
		}
	})
}
