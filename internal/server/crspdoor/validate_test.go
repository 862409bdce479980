package crspdoor

import (
	"encoding/base64"
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

const (
	someID   = "550e8400-e29b-41d4-a716-446655440005"
	someTime = "2025-12-29T10:33:00.000Z"
)

func wire(kind, payload string) string {
	return `{"header":{"type":"` + kind + `","id":"` + someID + `","timestamp":"` + someTime + `"},"payload":` + payload + `}`
}

func binaryData(data string) string {
	return wire("data", `{"contentType":"binary","data":"`+data+`"}`)
}

// cases gives each message a part of its error, or "" if it is valid.
func cases() map[string]string {
	ping := wire("control", `{"command":"ping"}`)
	with := func(from, to string) string { return strings.Replace(ping, from, to, 1) }
	meta := func(text string) string { return wire("control", `{"command":"","metadata":`+text+`}`) }
	all := map[string]string{}
	for want, texts := range map[string][]string{
		"": {
			ping, " \n" + ping + "\t", with(`{"header"`, `{"extra":[1],"header"`), with("type", `t\u0079pe`), with(someID, strings.ToUpper(someID)),
			wire("data", `{"contentType":"text","data":"Hello, wörld 😀\n\ud83d\ude00","metadata":{"mimeType":"text/plain","size":13}}`),
			wire("ack", `{"messageId":"550e8400-e29b-11d4-a716-446655440005","status":"error"}`),
			binaryData(""), binaryData("QQ=="), binaryData(`a\/+\u003d`), binaryData(strings.Repeat("QUJD", 100)),
			meta("null"), meta(`[-0.5e+10,true,false,{},[],{"data":1}]`),
			with(someTime, "2024-02-29T10:33:00+02:00"), with(someTime, "2025-12-29T10:33:00.123456"), with(someTime, "20251229T103300Z"),
			`{"payload":{"command":"x"},"header":{"timestamp":"` + someTime + `","id":"` + someID + `","type":"control"}}`,
		},
		"a header and a payload": {"", "[]", "null", "{}", with("payload", "Payload")},
		"not JSON": {
			ping + "x", ping + "\x00", ping[:len(ping)-1], meta("01"), meta("1."), meta("[1,]"), meta("tru"), meta(`{"a"}`), meta(`"\x"`), meta(`"\u12"`), meta("\"\n\""),
		},
		"not UTF-8":           {meta("\"\xff\""), meta("\"\xe2\x82\""), meta("\"\xed\xa0\x80\"")},
		"levels deep":         {meta(strings.Repeat("[", 31) + strings.Repeat("]", 31))},
		"must be an object":   {wire("data", "null"), `{"header":1,"payload":{}}`},
		"only type, id":       {with(`"type"`, `"more":1,"type"`), with(`"type"`, `"Type"`)},
		"twice":               {with(`"type"`, `"type":"ready","type"`), with(`"payload"`, `"payload":{},"payload"`)},
		"header.type":         {wire("ready", "{}"), wire("peer", "{}"), wire("error", "{}"), wire("shutdown", "{}"), with(`"type":"control",`, "")},
		"header.id":           {with("41d4", "11d4"), with("a716", "c716"), with(someID, someID+"0"), with(`"`+someID+`"`, "7")},
		"header.timestamp":    {with(someTime, "yesterday"), with("12-29", "02-30"), with("T10", "T25"), with(someTime, someTime+"x")},
		"payload.contentType": {wire("data", `{"data":""}`), wire("data", `{"contentType":"json","data":""}`)},
		"data must be a":      {wire("data", `{"contentType":"text"}`), wire("data", `{"contentType":"text","data":1}`)},
		"Base64":              {binaryData("QQ"), binaryData("Q==="), binaryData("QQ=A"), binaryData("QQ-_"), binaryData(`QUJ\n`), binaryData("QUJé")},
		"payload.messageId":   {wire("ack", `{"messageId":"1","status":"success"}`)},
		"payload.status":      {wire("ack", `{"messageId":"`+someID+`","status":"ok"}`)},
		"payload.command":     {wire("control", "{}"), wire("control", `{"command":null}`)},
	} {
		for _, text := range texts {
			all[text] = want
		}
	}
	return all
}

func TestValidation(t *testing.T) {
	for text, want := range cases() {
		for _, size := range []int{1, 7, partSize} {
			_, err := validate(slices.Collect(slices.Chunk([]byte(text), size)), 32)
			if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
				t.Errorf("%q in parts of %d: got %v, want %q", text, size, err, want)
			}
		}
	}
}

// Package json is the judge of what JSON is, and of what a valid message says.
func FuzzValidate(f *testing.F) {
	for text := range cases() {
		f.Add([]byte(text), uint8(len(text)))
	}
	f.Fuzz(func(t *testing.T, text []byte, size uint8) {
		parts := func() [][]byte { return slices.Collect(slices.Chunk(text, int(size)+1)) }
		s := &scanner{rest: parts(), maxDepth: 10_000}
		s.value()
		s.skipSpace()
		isJSON := json.Valid(text) && utf8.Valid(text)
		if (s.err == nil && !s.more()) != isJSON {
			t.Fatalf("%q: got %v, but that it is JSON is %v", text, s.err, isJSON)
		}
		kind, err := validate(parts(), 32)
		if err != nil {
			return
		}
		var sections map[string]json.RawMessage
		var header map[string]string
		var payload map[string]json.RawMessage
		if !isJSON || json.Unmarshal(text, &sections) != nil || json.Unmarshal(sections["header"], &header) != nil ||
			json.Unmarshal(sections["payload"], &payload) != nil || len(header) != 3 || header["type"] != kind || !uuidV4.MatchString(header["id"]) {
			t.Fatalf("%q is taken for %s", text, kind)
		}
		if kind == typeData && string(payload["contentType"]) == `"binary"` {
			var data string
			if err = json.Unmarshal(payload["data"], &data); err == nil {
				_, err = base64.StdEncoding.DecodeString(data)
			}
			if err != nil {
				t.Fatalf("%q: %v", text, err)
			}
		}
	})
}
