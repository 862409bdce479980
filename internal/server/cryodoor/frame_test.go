package cryodoor

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/haul/haul/api/camp"
)

const testSID = 0xf102030405060708

// specified has each layout of the specification, after the SID.
var specified = map[string]frame{
	"ff 0000000a 00000001 0000000000000001": {kind: endpointInfo, ack: 10, version: 1, flags: 1},
	"fe 0000000a":                           {kind: bye, ack: 10},
	"fd fffffffe":                           {kind: ackFrame, ack: 0xfffffffe},
	"fc 0000000a 6e6f":                      {kind: errorFrame, ack: 10, payload: []byte("no")},
	"fb 0000000a 70696e67":                  {kind: pingPong, ack: 10, payload: []byte("ping")},
	"fb 0000000a 706f6e67":                  {kind: pingPong, ack: 10, payload: []byte("pong")},
	"fa 0000000a 7b7d":                      {kind: utf8Data, ack: 10, payload: []byte("{}")},
	"f9 0000000a":                           {kind: binaryData, ack: 10},
	"00 0000000a 0000000b 612e62":           {kind: txStart, ack: 10, tx: 11, payload: []byte("a.b")},
	"01 0000000b 00ff":                      {kind: txChunk, tx: 11, payload: []byte{0, 0xff}},
	"02 0000000a 0000000b":                  {kind: txFinish, ack: 10, tx: 11},
	"03 0000000a 01":                        {kind: txFlow, ack: 10, flow: flowPull},
	"04":                                    {kind: txPull},
}

func wire(t testing.TB, text string) []byte {
	data, err := hex.DecodeString("f102030405060708" + strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// decode is readFrame, with a chunk's bytes read as the session does.
func decode(r io.Reader) (frame, error) {
	f, rest, err := readFrame(r)
	for piece := make([]byte, 4<<10); err == nil && !rest.ended; {
		var n int
		n, err = rest.fill(piece)
		f.payload, f.length = append(f.payload, piece[:n]...), f.length+n
	}
	return f, err
}

func isMalformed(err error) bool {
	e, ok := errors.AsType[*camp.Error](err)
	return ok && e.Code == camp.CodeMalformedFrame
}

func TestFramesFollowTheLayouts(t *testing.T) {
	for text, want := range specified {
		data := wire(t, text)
		want.sid, want.length = testSID, len(want.payload)
		if got, err := decode(iotest.DataErrReader(iotest.OneByteReader(bytes.NewReader(data)))); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v (%v), want %+v", text, got, err, want)
		}
		if got := want.append(nil); !bytes.Equal(got, data) {
			t.Errorf("%s is encoded as %x", text, got)
		}
		for n := range len(data) + 1 {
			cut := io.MultiReader(bytes.NewReader(data[:n]), iotest.ErrReader(io.ErrClosedPipe))
			if _, err := decode(iotest.DataErrReader(cut)); !errors.Is(err, io.ErrClosedPipe) {
				t.Errorf("%s, cut after %d bytes: got %v", text, n, err)
			}
		}
	}
}

func TestFramesOutsideTheLayouts(t *testing.T) {
	for _, text := range []string{
		"", "05", "f8 0000000a", "fd 000000", "fd 0000000a 00", "fb 70696e67", "fb 0000000a 70616e67", "fb 0000000a 70696e6767",
		"ff 0000000a 00000001", "00 0000000a 000000", "01 0000", "02 0000000a 0000000b 00", "03 0000000a",
	} {
		if _, err := decode(bytes.NewReader(wire(t, text))); !isMalformed(err) {
			t.Errorf("%s: got %v", text, err)
		}
	}
	zeros := make([]byte, 16<<20+1)
	for head, kept := range map[string]int{"01 0000000b": 16 << 20, "fa 0000000a": 1 << 20, "f9 0000000a": 0, "00 0000000a 0000000b": 1024} {
		with := func(payload []byte) (frame, error) {
			return decode(io.MultiReader(bytes.NewReader(wire(t, head)), bytes.NewReader(payload)))
		}
		if f, err := with(zeros[1:]); err != nil || f.length != 16<<20 || len(f.payload) != kept {
			t.Errorf("%s with 16 MiB: kept %d of %d bytes (%v)", head, len(f.payload), f.length, err)
		}
		if _, err := with(zeros); !isMalformed(err) {
			t.Errorf("%s with a byte more: got %v", head, err)
		}
	}
}

func FuzzReadFrame(f *testing.F) {
	for text := range specified {
		f.Add(wire(f, text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		got, err := decode(bytes.NewReader(data))
		if err != nil {
			if !isMalformed(err) {
				t.Fatalf("%x: %v", data, err)
			}
			return
		}
		if again, skipped := got.append(nil), got.length-len(got.payload); !bytes.Equal(again, data[:len(data)-skipped]) {
			t.Fatalf("%x is read as %+v, which is %x", data, got, again)
		}
	})
}
