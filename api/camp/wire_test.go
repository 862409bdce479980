package camp

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/haul/haul/api/ranges"
)

// A connection that ends inside a message must deliver none of it.
func TestCutInsideAMessage(t *testing.T) {
	whole := func(p *peer, b []byte) [][]byte { return [][]byte{p.wrap(wsFinal|wsBinary, b)} }
	fragmented := func(p *peer, b []byte) [][]byte {
		half := chunkHeaderLen + (len(b)-chunkHeaderLen)/2
		return [][]byte{
			p.wrap(wsBinary, b[:5]), p.wrap(wsContinuation, b[5:half]), p.wrap(wsFinal|wsPing, []byte("?")),
			p.wrap(wsContinuation, b[half:]), p.wrap(wsFinal|wsContinuation, nil),
		}
	}
	for _, r := range []role{asClient, asServer} {
		for shape, split := range map[string]func(*peer, []byte) [][]byte{"whole": whole, "fragmented": fragmented} {
			for _, size := range []int{20, 9000, 70_000} { // one for each length field, and past two buffers
				for _, f := range []Frame{chunk(1, 0, string(noise[:size])), {Type: TypeBinaryData, Payload: noise[:size]}} {
					t.Run(fmt.Sprint(r, " ", shape, " ", f.Type, " ", size), func(t *testing.T) {
						model := &peer{role: r}
						for _, cut := range cuts(split(model, model.encode(f))) {
							synctest.Test(t, func(t *testing.T) { checkCut(t, r, f, split, cut) })
						}
					})
				}
			}
		}
	}
}

// cuts returns every offset in a short message. In a long one it returns those in and just
// after a WebSocket header, at the end of a fragment, and at the end of a buffer.
func cuts(fragments [][]byte) (offsets []int) {
	total := len(slices.Concat(fragments...))
	if total < 100 {
		for i := range total + 1 {
			offsets = append(offsets, i)
		}
		return offsets
	}
	at := 0
	for _, f := range fragments {
		offsets = append(offsets, at+1, at+3, at+9, at+14, at+len(f)-1, at+len(f))
		at += len(f)
	}
	for _, header := range []int{0, 4, 8, 10, 14} {
		offsets = append(offsets, 4096+header, bufferSizes[0]+header, bufferSizes[1]+header)
	}
	return slices.DeleteFunc(offsets, func(offset int) bool { return offset > total })
}

func checkCut(t *testing.T, r role, f Frame, split func(*peer, []byte) [][]byte, cut int) {
	e, p := face(t, r, Options{})
	p.send(start(1, 1, UnknownSize, Push))
	stream := slices.Concat(split(p, p.encode(f))...)
	p.write(stream[:cut])
	p.conn.out.close()
	var got sink
	receiveErr := (<-e.incoming).Receive(t.Context(), &got, ReceiveOptions{})
	if err := e.wait(); !errors.Is(err, errCut) || !errors.Is(receiveErr, ErrClosed) {
		t.Errorf("cut at %d: Run returned %v and Receive %v", cut, err, receiveErr)
	}
	delivered := len(e.messages) > 0
	if delivered {
		got.data = []byte(<-e.messages)
	}
	if cut < len(stream) && (delivered || got.written > 0) || cut == len(stream) && !bytes.Equal(got.data, f.Payload) {
		t.Errorf("cut at %d of %d: %d bytes were delivered", cut, len(stream), len(got.data))
	}
}

func TestCloseFrameInsideAMessage(t *testing.T) {
	for _, r := range []role{asClient, asServer} {
		bubble(t, string(r), func(t *testing.T) {
			e, p := face(t, r, Options{})
			p.write(slices.Concat(p.wrap(wsBinary, p.encode(text(1, "half"))), p.wrap(wsFinal|wsClose, []byte{3, 232})))
			if err := e.wait(); !errors.Is(err, ErrClosed) || len(e.messages) > 0 {
				t.Errorf("Run returned %v after %d messages", err, len(e.messages))
			}
		})
	}
}

func TestWritesAreGathered(t *testing.T) {
	// A server's chunk is its header and its bytes, which on a socket are one vectored write.
	for r, perChunk := range map[role]int{asServer: 1, asClient: 2} {
		bubble(t, "chunks to a "+string(r), func(t *testing.T) {
			e, p := face(t, r, Options{})
			_, before := p.conn.in.state()
			mode("push").begin(t, e, noise[:3<<20])
			chunks := len(p.frames()) - 2
			if _, after := p.conn.in.state(); chunks > 14 || after-before > perChunk*chunks+2 {
				t.Errorf("%d chunks took %d writes", chunks, after-before)
			}
		})
		bubble(t, "small frames to a "+string(r), func(t *testing.T) {
			e, p := face(t, r, Options{})
			_, before := p.conn.in.state()
			e.post(slices.Repeat([]Frame{ackFrame(1)}, 500)...)
			frames := len(p.frames())
			if _, after := p.conn.in.state(); frames != 500 || after-before != 1 {
				t.Errorf("%d frames took %d writes", frames, after-before)
			}
		})
	}
}

// BenchmarkChunks moves one transaction over loopback TCP. An operation is one chunk, at both ends.
func BenchmarkChunks(b *testing.B) {
	for _, way := range []string{"up", "down"} {
		for flow, name := range []string{Push: "push", Pull: "pull"} {
			b.Run(way+"/"+name, func(b *testing.B) {
				sessions := make(chan *Session, 1)
				server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
					s, _ := new(Upgrader).Upgrade(w, r) // Dial reports a failure
					sessions <- s
				}))
				defer server.Close()
				s, err := Dial(b.Context(), server.URL, DialOptions{})
				must(b, err)
				from, to := run(b, s), run(b, <-sessions)
				if way == "down" {
					from, to = to, from
				}
				out := from.offer(b, int64(b.N)*maxChunk, Flow(flow))
				b.SetBytes(maxChunk)
				b.ReportAllocs()
				b.ResetTimer()
				sent := background(func() error { return out.Send(b.Context(), zeros{}, ranges.Set{}) })
				discard := writerAtFunc(func(p []byte, _ int64) (int, error) { return len(p), nil })
				must(b, errors.Join((<-to.incoming).Receive(b.Context(), discard, ReceiveOptions{}), <-sent))
			})
		}
	}
}
