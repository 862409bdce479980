package camp

import (
	"bytes"
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/haul/haul/api/ranges"
)

// eachWayOfWriting runs a test with chunks written by their sender, and by the session's writer.
func eachWayOfWriting(t *testing.T, test func(*testing.T)) {
	usual := fewCores
	defer func() { fewCores = usual }()
	for name, few := range map[string]bool{"direct": true, "queued": false} {
		fewCores = func() bool { return few }
		t.Run(name, test)
	}
}

type readerAtFunc func([]byte, int64) (int, error)

func (f readerAtFunc) ReadAt(p []byte, offset int64) (int, error) { return f(p, offset) }

func TestChunkSizeAdapts(t *testing.T) {
	const ms = time.Millisecond
	for _, test := range []struct {
		from int64
		took time.Duration
		want int64
	}{
		{firstChunk, ms, 2 * firstChunk},
		{usualChunk, ms, maxChunk},
		{maxChunk, ms, maxChunk},
		{usualChunk, 5 * ms, usualChunk},
		{maxChunk, 5 * ms, maxChunk},
		{maxChunk, 20 * ms, usualChunk},
		{firstChunk, 20 * ms, 2 * firstChunk},
		{firstChunk, 100 * ms, firstChunk},
		{usualChunk, 300 * ms, usualChunk / 2},
		{usualChunk, time.Second, usualChunk / 8},
		{maxChunk, time.Hour, minChunk},
		{minChunk, ms, 2 * minChunk},
	} {
		out := Outgoing{chunk: test.from}
		if out.adapt(test.took); out.chunk != test.want {
			t.Errorf("after %d bytes in %v, a chunk is %d, want %d", test.from, test.took, out.chunk, test.want)
		}
	}
}

func TestLargeChunksArriveWholeBesideOthers(t *testing.T) {
	eachWayOfWriting(t, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			client, server := pair(t)
			var results []<-chan error
			for _, m := range modes {
				data := noise[len(results) : 2<<20+7]
				_, sent := m.begin(t, client, data)
				in := <-server.incoming
				results = append(results, sent, background(func() error {
					defer in.Close()
					got := sink{data: make([]byte, len(data))}
					err := in.Receive(t.Context(), &got, ReceiveOptions{})
					if got.written != len(data) || !bytes.Equal(got.data, data) {
						t.Errorf("%s: %d bytes came of %d, or they differ", m, got.written, len(data))
					}
					return err
				}))
			}
			for _, result := range results {
				must(t, <-result)
			}
			wantIdle(t, client, server)
		})
	})
}

func TestSendStopsWhileThePeerReadsNothing(t *testing.T) {
	errStopped := errors.New("stopped")
	eachWayOfWriting(t, func(t *testing.T) {
		for how, want := range map[string]error{"context": errStopped, "Cancel": ErrCanceled, "TX_CANCEL": ErrCanceled} {
			bubble(t, how, func(t *testing.T) {
				e, p := face(t, asClient, Options{})
				ctx, stop := context.WithCancelCause(t.Context())
				defer stop(nil)
				var returned atomic.Bool
				out := e.offer(t, 1<<40, Push)
				sent := background(func() error {
					defer returned.Store(true)
					return out.Send(ctx, readerAtFunc(func(p []byte, _ int64) (int, error) {
						if returned.Load() {
							t.Error("the source was read after Send had returned")
						}
						return len(p), nil
					}), ranges.Set{})
				})
				synctest.Wait()
				if direct := len(e.out.chunkPlaces) == 0; direct != fewCores() {
					t.Errorf("the sender writes for itself: %t", direct)
				}
				switch how {
				case "context":
					stop(errStopped)
				case "Cancel":
					out.Cancel(nil)
				default:
					p.send(Frame{Type: TypeTxCancel, Ack: 1, Tx: out.ID()})
				}
				if synctest.Wait(); !returned.Load() {
					t.Fatal("Send waits for the peer")
				} else if err := <-sent; !errors.Is(err, want) {
					t.Errorf("got %v, want %v", err, want)
				}

				// The chunk that was under way ends whole, and the session goes on.
				var next uint64
				for _, f := range p.frames() {
					if f.Type == TypeTxFinish || f.Type == TypeTxChunk && f.Offset != next {
						t.Errorf("after %d bytes came %s", next, summary(f))
					} else if f.Type == TypeTxChunk {
						next += uint64(len(f.Payload))
					}
				}
				p.send(text(2, "still there"))
				p.expect("ACK 2")
			})
		}
	})
}

func TestSendOutlastsAReadOfItsSource(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e, _ := face(t, asClient, Options{})
		out, reading := e.offer(t, 1<<40, Push), false
		err := out.Send(t.Context(), readerAtFunc(func(p []byte, _ int64) (int, error) {
			reading = true
			out.Cancel(nil)
			clear(p)
			reading = false
			return len(p), nil
		}), ranges.Set{})
		if reading || !errors.Is(err, ErrCanceled) { // the race detector sees it too
			t.Errorf("Send returned %v, and the source is being read: %t", err, reading)
		}
	})
}
