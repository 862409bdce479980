package claspdoor

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"
	"time"
)

func unhex(text string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return data
}

var goodFrames = map[string]request{
	"53 01 0009  01 01 c0 0001 6e 0001 74":    {kind: typeHello, token: "t"},
	"53 00 0001  41":                          {kind: typePing},
	"53 21 0001 0000000000000005  41":         {kind: typePing},
	"53 41 000b  10 00000007 0002 2f2a ff 00": {kind: typeSubscribe, id: 7, address: "/*", signals: 0xFF},
	"53 41 0005  11 00000007":                 {kind: typeUnsubscribe, id: 7},
	"53 01 0005  22 0002 2f61":                {kind: typeGet, address: "/a"},
	"53 41 0007  21 01 0002 2f61 01":          {kind: typeSet, address: "/a"},
	"53 81 0004  30 00 0000":                  {kind: typeBundle},
	"53 01 000a  40 00 0000000000000009":      {kind: typeSync, sent: 9},
	"53 41 001f  10 00000007 0002 2f2a 01 0f 0000001e 3ff0000000000000 00000001 00000002": {kind: typeSubscribe, id: 7, address: "/*", signals: 1, rate: 30},
}

var badFrames = map[string]int{
	"": 100, "54 01 0001 41": 100, "53 01 00": 100, "53 01 0002 41": 100, "53 01 0001 41 41": 100, "53 21 0001 41": 100,
	"53 c1 0001 41": 100, "53 11 0001 41": 100, "53 09 0001 41": 100,
	"53 01 0000": 101, "53 01 0001 7f": 101, "53 01 0001 02": 101, "53 01 0004 22 ffff 2f": 101, "53 01 0004 22 0001 ff": 101,
	"53 41 000b 10 00000007 0002 2f2a ff 02": 101,
	"53 01 0007 01 02 c0 0000 0000":          102, "53 00 0001 80": 102, "53 00 0003 de 0000": 102,
}

func TestDecodeFollowsTheLayouts(t *testing.T) {
	for frame, want := range goodFrames {
		if got, err := decode(unhex(frame)); got != want || err != nil {
			t.Errorf("%s: got %+v and %v, want %+v", frame, got, err, want)
		}
	}
	for frame, want := range badFrames {
		if _, err := decode(unhex(frame)); codeOf(err) != want {
			t.Errorf("%s: got %v, want code %d", frame, err, want)
		}
	}
}

func TestEncodeFollowsTheLayouts(t *testing.T) {
	at, subscribe := time.UnixMicro(5), request{kind: typeSubscribe, id: 7, address: "/a"}
	for want, got := range map[string]payload{
		"53 01 0016  02 01 c0 0000000000000005 0001 73 0004 4861756c 0000":      welcome("s", at),
		"53 41 000e  21 80 0002 2f61 0000000000000002":                          set(param{"/a", value{}, 2}),
		"53 41 0015  21 8b 0002 2f61 0001 0001 6b 01 01 0000000000000002":       set(param{"/a", record([]field{{"k", flag(true)}}), 2}),
		"53 41 0013  20 30 0002 2f61 01 08 0001 78 0000000000000005":            publish("/a", text("x"), at),
		"53 01 0019  23 0001 0002 2f61 05 ffffffffffffffff 0000000000000002 00": snapshots([]param{{"/a", number(-1), 2}})[0],
		"53 01 001a  40 03 0000000000000009 0000000000000005 0000000000000005":  syncReply(9, at),
		"53 01 000a  50 11 0002 2f61 00000007":                                  ack(subscribe),
		"53 01 000f  51 012d 0001 6d 03 0002 2f61 00000007":                     refusal(&fault{301, "m"}, subscribe),
	} {
		if !bytes.Equal(got.frame(), unhex(want)) {
			t.Errorf("got %x, want %s", got.frame(), want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for frame := range goodFrames {
		f.Add(unhex(frame))
	}
	for frame := range badFrames {
		f.Add(unhex(frame))
	}
	f.Add(append(unhex("53 01 ffff 22 fffc"), strings.Repeat("/é", 0xfffc/3)...))
	f.Fuzz(func(t *testing.T, frame []byte) {
		r, err := decode(frame)
		if code := codeOf(err); err != nil && (code < 100 || code > 102) {
			t.Fatalf("got %v, which is no protocol error", err)
		} else if err == nil {
			_, err = parsePattern(r.address)
		}
		if err != nil {
			if _, err := unframe(refusal(explain(nil, err), r).frame()); err != nil {
				t.Fatalf("the refusal is no frame: %v", err)
			}
		}
	})
}
