package yampdoor

import (
	"bytes"
	"encoding/json"
	"reflect"
	"testing"
	"testing/iotest"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/server/ops"
)

const one, two = "0123456789abcdef", "fedcba9876543210"

var layouts = map[string]frame{
	"\x00\x00\x01":               {kind: frameHandshake, version: [2]byte{0, 1}},
	"\x01\x03\x00\x09ws://h:80":  {kind: frameClose, code: closeRedirect, body: []byte("ws://h:80")},
	"\x01\x02\x00\x00":           {kind: frameClose, code: closeTimeout, body: []byte{}},
	"\x02\x01\x02hi":             {kind: framePing, code: 1, body: []byte("hi")},
	"\x12" + one + "\x01u" + two: {kind: frameCancel, uid: uid([]byte(one)), uri: []byte("u"), request: uid([]byte(two))},

	"\x10" + one + "\x01e\x00\x00\x00\x00":      {kind: frameEvent, uid: uid([]byte(one)), uri: []byte("e"), body: []byte{}},
	"\x11" + one + "\x04list\x00\x00\x00\x02{}": {kind: frameRequest, uid: uid([]byte(one)), uri: []byte("list"), body: []byte("{}")},
	"\x13" + one + "\x01u" + two + "\x03\x00\x00\x00\x011": {
		kind: frameResponse, uid: uid([]byte(one)), uri: []byte("u"), request: uid([]byte(two)), code: responseCancelled, body: []byte("1"),
	},
}

func TestLayouts(t *testing.T) {
	for wire, want := range layouts {
		got, err := decode(wire[0], iotest.OneByteReader(bytes.NewBufferString(wire[1:])), 2)
		if err != nil || !reflect.DeepEqual(got, want) || string(want.encode()) != wire {
			t.Errorf("%q decodes to %+v and %v; %+v encodes to %q", wire, got, err, want, want.encode())
		}
		for end := 1; end < len(wire); end++ {
			if _, err := decode(wire[0], bytes.NewBufferString(wire[1:end]), 2); err == nil {
				t.Errorf("%q passes for a whole frame", wire[:end])
			}
		}
	}
}

func FuzzDecode(f *testing.F) {
	for wire := range layouts {
		f.Add(wire[0], []byte(wire[1:]))
	}
	f.Add(byte(frameRequest), []byte(one+"\x00\xff\xff\xff\xff{"))
	f.Add(byte(frameRequest), []byte(one+"\x04stat\x00\x00\x00\x0a"+`{"op":"x"}`))
	limits := ops.JSONLimits{Size: 64, Depth: 4}
	f.Fuzz(func(t *testing.T, kind byte, rest []byte) {
		r := bytes.NewReader(rest)
		got, err := decode(kind, r, limits.Size)
		if err != nil {
			return
		}
		wire, read := got.encode(), rest[:len(rest)-r.Len()]
		if len(wire)+int(got.skipped) != 1+len(read) || got.skipped == 0 && !bytes.Equal(wire[1:], read) {
			t.Fatalf("%q comes back as %q, with %d bytes skipped", read, wire, got.skipped)
		}
		fields, err := parse(got, limits)
		if err != nil && control.CodeOf(err) == "" || err == nil && (fields.Op != string(got.uri) || len(bytes.TrimSpace(got.body)) > 0 && !json.Valid(got.body)) {
			t.Fatalf("%q with %q: got %+v and %v", got.uri, got.body, fields, err)
		}
	})
}

func TestARedirectHasItsPort(t *testing.T) {
	for site, want := range map[string]string{
		"http://h": "ws://h:80/yamp", "https://h/haul": "wss://h:443/haul/yamp", "http://[::1]:8420": "ws://[::1]:8420/yamp", "https://[::1]": "wss://[::1]:443/yamp",
	} {
		if got := redirectTo(site); got != want {
			t.Errorf("%s: got %s, want %s", site, got, want)
		}
	}
}
