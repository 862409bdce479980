package control_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
)

// TestSpellings pins the JSON that other people's clients depend on.
func TestSpellings(t *testing.T) {
	noon := time.Date(2026, time.June, 1, 12, 0, 0, 0, time.UTC)
	file := control.File{ID: "f", Name: "a", Version: 1, BLAKE3: "ab", MTime: noon, Created: noon}
	const fileJSON = `{"id":"f","name":"a","version":1,"size":0,"blake3":"ab",` +
		`"mtime":"2026-06-01T12:00:00Z","created":"2026-06-01T12:00:00Z"}`
	id := json.RawMessage("1")
	for _, c := range []struct {
		value any
		want  string
	}{
		{
			control.Request{ID: id, Op: control.OpPut, Name: "a", Tx: new(uint32(0)), Size: new(int64(0)), Key: "k", MTime: control.Time{Time: noon}},
			`{"id":1,"op":"put","name":"a","tx":0,"size":0,"key":"k","mtime":"2026-06-01T12:00:00Z"}`,
		},
		{
			control.Request{ID: id, Op: control.OpGet, File: "f", Mode: control.ModePush, Have: &ranges.Set{}},
			`{"id":1,"op":"get","file":"f","mode":"push","have":[]}`,
		},
		{
			control.Request{ID: id, Op: control.OpHave, Transfer: "t", Ranges: ranges.Span(0, 4)},
			`{"id":1,"op":"have","transfer":"t","ranges":[[0,4]]}`,
		},
		{
			control.Message{ID: id, Error: control.Errorf(control.CodeNotFound, "no %s", "a")},
			`{"id":1,"error":{"code":"not_found","message":"no a","retry":false}}`,
		},
		{
			control.Message{Event: control.EventStored, Tx: new(uint32(0)), File: &file},
			`{"event":"stored","tx":0,"file":` + fileJSON + `}`,
		},
		{
			control.Message{Event: control.EventDurable, Transfer: "t", Ranges: new(ranges.Span(0, 4))},
			`{"event":"durable","transfer":"t","ranges":[[0,4]]}`,
		},
		{control.PutResult{Transfer: "t"}, `{"transfer":"t","missing":[]}`},
		{
			control.GetResult{Transfer: "t", Tx: 1 << 31, File: file, Missing: ranges.Span(2, 3)},
			`{"transfer":"t","tx":2147483648,"file":` + fileJSON + `,"missing":[[2,3]]}`,
		},
	} {
		if got, err := json.Marshal(c.value); string(got) != c.want {
			t.Errorf("got %s, %v\nwant %s", got, err, c.want)
		}
	}
}

func TestRequestTellsAbsentFromZero(t *testing.T) {
	var absent, zero control.Request
	if err := errors.Join(
		json.Unmarshal([]byte(`{"id":"x","op":"put","later":true}`), &absent),
		json.Unmarshal([]byte(`{"tx":0,"size":0,"have":[]}`), &zero),
	); err != nil {
		t.Fatal(err)
	}
	if string(absent.ID) != `"x"` || absent.Tx != nil || absent.Size != nil || absent.Have != nil {
		t.Errorf("absent fields give %+v", absent)
	}
	if zero.Tx == nil || zero.Size == nil || zero.Have == nil {
		t.Errorf("zero fields give %+v", zero)
	}
}

func TestTime(t *testing.T) {
	for text, want := range map[string]string{
		`null`:                             "0001-01-01T00:00:00Z",
		`0`:                                "1970-01-01T00:00:00Z",
		`1780315200.25`:                    "2026-06-01T12:00:00.25Z",
		`-1.5`:                             "1969-12-31T23:59:58.5Z",
		`253402300799`:                     "9999-12-31T23:59:59Z",
		`"2026-06-01T14:00:00.5+02:00"`:    "2026-06-01T12:00:00.5Z",
		`"2026-06-01T12:00:00.123456789Z"`: "2026-06-01T12:00:00.123456789Z",
	} {
		var got control.Time
		if err := json.Unmarshal([]byte(text), &got); err != nil || got.UTC().Format(time.RFC3339Nano) != want {
			t.Errorf("%s gives %v, %v; want %s", text, got, err, want)
		}
	}
	for _, text := range []string{
		`"yesterday"`, `"2026-06-01"`, `true`, `{}`, `1780315200000`, `-1e12`, `1e999`,
		`"0000-01-01T00:00:00Z"`, `"9999-12-31T23:00:00-05:00"`,
	} {
		if err := json.Unmarshal([]byte(text), new(control.Time)); err == nil || !strings.Contains(err.Error(), "RFC 3339") {
			t.Errorf("%s gives %v, want an error that names the formats", text, err)
		}
	}
}

func TestErrors(t *testing.T) {
	busy := control.Errorf(control.CodeUnavailable, "stopping")
	if !busy.Retry || control.Errorf(control.CodeForbidden, "no").Retry {
		t.Error("only unavailable may be retried")
	}
	for err, want := range map[error]string{fmt.Errorf("put: %w", busy): "unavailable", errors.New("other"): "", nil: ""} {
		if got := control.CodeOf(err); got != want {
			t.Errorf("CodeOf(%v) = %q, want %q", err, got, want)
		}
	}
}

// FuzzRequest checks that a request, once accepted, can be written and read again,
// and that its time can go into a reply.
func FuzzRequest(f *testing.F) {
	f.Add(`{"id":1,"op":"put","name":"a","size":-1,"tx":7,"mtime":1.5}`)
	f.Add(`{"id":"x","op":"get","have":[[4,8],[0,5]],"ranges":[[1,2]],"mtime":"2026-06-01T14:00:00+02:00"}`)
	f.Fuzz(func(t *testing.T, text string) {
		var first, second control.Request
		if json.Unmarshal([]byte(text), &first) != nil {
			return
		}
		first.MTime.Time = first.MTime.UTC()
		written, err := json.Marshal(first)
		if err != nil {
			t.Fatalf("%s cannot be written: %v", text, err)
		}
		if err := json.Unmarshal(written, &second); err != nil {
			t.Fatalf("%s cannot be read: %v", written, err)
		}
		if second.Name != first.Name || !second.MTime.Equal(first.MTime.Time) || !second.Ranges.Equal(first.Ranges) {
			t.Fatalf("%+v became %+v", first, second)
		}
	})
}
