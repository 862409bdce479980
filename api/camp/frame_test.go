package camp

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"encoding/json"
	"os"
	"reflect"
	"testing"
	"testing/synctest"

	"github.com/haul/haul/api/ranges"
)

type vector struct {
	frame   Frame
	encoded []byte
}

func vectors(t testing.TB) (all []vector) {
	data, err := os.ReadFile("testdata/camp-frames.json")
	must(t, err)
	var entries []struct {
		Type, Text, Name, Hex    string
		Reason                   string `json:"trailing_reason"`
		PayloadHex               string `json:"payload_hex"`
		Ack, AckedAck, Ver, TxID uint32
		Behaviour                Flow
		SID, Flags, Offset       uint64 `json:",string"`
		Start, End               uint64 `json:",string"`
		Size                     int64  `json:",string"`
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	must(t, decoder.Decode(&entries))
	types := map[string]Type{}
	for i := range 256 {
		types[Type(i).String()] = Type(i)
	}
	for _, e := range entries {
		encoded, err := hex.DecodeString(e.Hex)
		must(t, err)
		payload, err := hex.DecodeString(e.PayloadHex)
		must(t, err)
		all = append(all, vector{encoded: encoded, frame: Frame{
			SID: e.SID, Type: types[e.Type], Ack: cmp.Or(e.Ack, e.AckedAck), Tx: e.TxID, Version: e.Ver, Flags: e.Flags,
			Size: e.Size, Flow: e.Behaviour, Offset: cmp.Or(e.Offset, e.Start), End: e.End,
			Payload: append([]byte(nil), string(payload)+e.Text+e.Name+e.Reason...),
		}})
	}
	return all
}

func TestFrameVectors(t *testing.T) {
	seen := map[Type]bool{}
	for _, v := range vectors(t) {
		seen[v.frame.Type] = true
		if got, err := ParseFrame(v.encoded); err != nil || !reflect.DeepEqual(got, v.frame) {
			t.Errorf("%x decodes to %+v, %v; want %+v", v.encoded, got, err, v.frame)
		}
		if got, err := v.frame.AppendBinary([]byte("x")); err != nil || string(got) != "x"+string(v.encoded) {
			t.Errorf("%+v encodes to %x, %v; want %x", v.frame, got, err, v.encoded)
		}
		for n := range len(v.encoded) - len(v.frame.Payload) {
			_, err := ParseFrame(v.encoded[:n])
			wantCode(t, err, CodeMalformedFrame)
		}
	}
	if len(seen) != 12 {
		t.Errorf("the vectors cover %d types, want 12", len(seen))
	}
}

func TestMalformedFrames(t *testing.T) {
	frames := []Frame{{Type: 5}, {Type: 0xf8}, {Type: TypePingPong}, {Type: TypePingPong, Payload: []byte("PING")}}
	for _, kind := range []Type{TypeAck, TypeEndpointInfo, TypeTxFinish, TypeTxFetch, TypeTxCancel} {
		frames = append(frames, Frame{Type: kind, Payload: noise[:1]})
	}
	for _, kind := range []Type{TypeTxChunk, TypeBinaryData, TypeUTF8Data, TypeError} {
		frames = append(frames, Frame{Type: kind, Payload: noise[:MaxPayload+1]})
		_, err := ParseFrame(Frame{Type: kind, Payload: noise[:MaxPayload]}.append(nil))
		must(t, err)
	}
	for _, f := range frames {
		_, err := f.AppendBinary(nil)
		wantCode(t, err, CodeMalformedFrame)
		_, err = ParseFrame(f.append(nil))
		wantCode(t, err, CodeMalformedFrame)
	}
}

func FuzzParseFrame(f *testing.F) {
	for _, v := range vectors(f) {
		f.Add(v.encoded)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		frame, err := ParseFrame(data)
		if err != nil {
			wantCode(t, err, CodeMalformedFrame)
		} else if again, err := frame.AppendBinary(nil); err != nil || !bytes.Equal(again, data) {
			t.Fatalf("%x comes back as %x, %v", data, again, err)
		}
	})
}

// FuzzSession feeds a session a script of frames, each without its SID and after one byte of length.
// Whatever they are, it must keep chunks in bounds, and either still answer or have said BYE.
func FuzzSession(f *testing.F) {
	script := func(frames ...Frame) (b []byte) {
		for _, frame := range frames {
			encoded := frame.append(nil)[8:]
			b = append(append(b, byte(len(encoded))), encoded...)
		}
		return b
	}
	for _, v := range vectors(f) {
		f.Add(script(v.frame), false)
	}
	f.Add(script(start(1, 1, 6, Push), chunk(1, 0, "abc"), chunk(1, 3, "def"), finish(2, 1)), false)
	f.Add(script(start(1, 1, 6, Pull), chunk(1, 3, "def"), Frame{Type: TypeTxCancel, Tx: 1}), false)
	f.Add(script(start(1, 1, -1, Push), chunk(1, 0, "abc"), chunk(1, 4, "def"), finish(2, 1)), true)
	f.Add(script(fetch(1, firstServerTx, 5, 9), fetch(2, firstServerTx, 0, 1<<63), ackFrame(2)), false)
	f.Add(script(errorFrame(ErrCanceled, new(uint32(1)), new(uint32(firstServerTx)))), false)

	f.Fuzz(func(t *testing.T, script []byte, reference bool) {
		synctest.Test(t, func(t *testing.T) {
			receive := func(in *Incoming) {
				defer in.Close()
				_ = in.Receive(t.Context(), writerAtFunc(func(p []byte, offset int64) (int, error) {
					if end := offset + int64(len(p)); offset < 0 || end <= offset || in.Size() >= 0 && end > in.Size() {
						t.Errorf("got %d bytes at %d in a transaction of size %d", len(p), offset, in.Size())
					}
					return len(p), nil
				}), ReceiveOptions{})
			}
			r := asClient
			if reference {
				r = asReference
			}
			e, p := face(t, r, Options{MaxTransactions: 4, MaxFetches: 4}, func(h *Handler) {
				*h = Handler{Text: func(*Message) {}, Transaction: func(in *Incoming) { go receive(in) }}
			})
			out := e.offer(t, 100, Pull)
			go func() { _ = out.Send(t.Context(), bytes.NewReader(noise), ranges.Set{}) }()
			sid := p.encode(Frame{})[:8:8]
			for len(script) > 0 {
				synctest.Wait()
				n := min(int(script[0]), len(script)-1)
				p.write(p.wrap(wsFinal|wsBinary, append(sid, script[1:1+n]...)))
				script = script[1+n:]
			}
			before := p.frames()
			for _, f := range before {
				if f.Type == TypeTxChunk && !bytes.HasPrefix(noise[f.Offset:100], f.Payload) {
					t.Errorf("%s has the wrong bytes", summary(f))
				}
			}
			if e.Context().Err() == nil {
				p.send(Frame{Type: TypePingPong, Payload: []byte(ping)})
				p.expect("pong")
			} else if last := before[len(before)-1]; last.Type != TypeBye && last.Type != TypeAck {
				t.Errorf("the session ended after %s: %v", summary(last), e.wait())
			}
		})
	})
}
