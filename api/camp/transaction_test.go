package camp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/haul/haul/api/ranges"
)

// A mode is one of the three ways to send.
type mode string

var modes = []mode{"push", "pull", "stream"}

// begin sends data in the background. The result is that of Send or Stream, and then Wait.
func (m mode) begin(t *testing.T, from *end, data []byte) (*Outgoing, <-chan error) {
	size, flow := int64(len(data)), Push
	switch m {
	case "pull":
		flow = Pull
	case "stream":
		size = UnknownSize
	}
	out := from.offer(t, size, flow)
	return out, background(func() (err error) {
		if m == "stream" {
			err = out.Stream(t.Context(), bytes.NewReader(data), 0)
		} else {
			err = out.Send(t.Context(), bytes.NewReader(data), ranges.Set{})
		}
		if err != nil {
			return err
		}
		return out.Wait(t.Context())
	})
}

func wantIdle(t *testing.T, ends ...*end) {
	t.Helper()
	synctest.Wait()
	for _, e := range ends {
		e.mu.Lock()
		if len(e.incoming)+len(e.errors)+len(e.Session.incoming)+len(e.outgoing)+len(e.unacked) > 0 || !e.received.TryAcquire(receiveBudget) {
			t.Errorf("left over: %d incoming, %d outgoing, %d unacknowledged, %d errors, or chunks",
				len(e.Session.incoming), len(e.outgoing), len(e.unacked), len(e.errors))
		} else {
			e.received.Release(receiveBudget)
		}
		e.mu.Unlock()
		must(t, context.Cause(e.Context()))
	}
}

func TestTransactionsArriveWhole(t *testing.T) {
	for _, m := range modes {
		for _, n := range []int{0, 1, firstChunk - 1, firstChunk, firstChunk + 1, maxChunk + 1, MaxPayload + 1} {
			bubble(t, fmt.Sprint(m, " ", n), func(t *testing.T) {
				client, server := pair(t)
				for _, way := range [][2]*end{{client, server}, {server, client}} {
					out, sent := m.begin(t, way[0], noise[:n])
					in := <-way[1].incoming
					if in.ID() != out.ID() || (in.ID() >= firstServerTx) != (way[0] == server) || in.Name() != "name" {
						t.Errorf("transaction %#x arrives as %#x, %q", out.ID(), in.ID(), in.Name())
					}
					var got sink
					must(t, in.Receive(t.Context(), &got, ReceiveOptions{Window: 300_000}))
					synctest.Wait() // an empty pull is complete before its TX_FINISH
					in.Close()
					must(t, <-sent)
					if !bytes.Equal(got.data, noise[:n]) || got.written != n {
						t.Errorf("got %d bytes in writes of %d, or the wrong ones", len(got.data), got.written)
					}
				}
				wantIdle(t, client, server)
			})
		}
	}
}

func TestSkippedBytesAreNotSent(t *testing.T) {
	const size = 1<<32 + 100
	want := ranges.Of(ranges.Range{Start: 10, End: 20}, ranges.Range{Start: 1<<32 - 70_000, End: 1<<32 + 5})
	for _, flow := range []Flow{Push, Pull} {
		bubble(t, fmt.Sprint("flow ", flow), func(t *testing.T) {
			client, server := pair(t)
			out := client.offer(t, size, flow)
			sent := background(func() error { return out.Send(t.Context(), zeros{}, want.Gaps(ranges.Range{End: size})) })
			in := <-server.incoming
			var got ranges.Set
			var total int64
			must(t, in.Receive(t.Context(), writerAtFunc(func(p []byte, offset int64) (int, error) {
				got, total = got.Add(ranges.Range{Start: offset, End: offset + int64(len(p))}), total+int64(len(p))
				return len(p), nil
			}), ReceiveOptions{Want: InOrder(want)}))
			must(t, <-sent)
			synctest.Wait()
			in.Close()
			must(t, out.Wait(t.Context()))
			if !got.Equal(want) || total != want.Len() {
				t.Errorf("got %v in %d bytes, want %v", got, total, want)
			}
		})
	}
}

func TestEndingEarly(t *testing.T) {
	reason := &Error{Code: "full", Message: "no room"}
	for _, m := range modes {
		for _, taken := range []int{0, 2} {
			for _, how := range []string{"Close", "Refuse", "Cancel", "Cancel with a reason"} {
				bubble(t, fmt.Sprint(m, " ", how, " after ", taken), func(t *testing.T) {
					client, server := pair(t)
					out, sent := m.begin(t, client, noise)
					in := <-server.incoming
					if m == "pull" && taken > 0 {
						must(t, in.Fetch(ranges.Range{End: 3 << 20}))
					}
					for range taken {
						c, err := in.Next(t.Context())
						must(t, err)
						c.Release()
					}
					synctest.Wait()
					senderGets, receiverGets := ErrCanceled, ErrCanceled
					switch how {
					case "Close":
						in.Close()
					case "Refuse":
						in.Refuse(reason)
						senderGets, receiverGets = reason, reason
					case "Cancel":
						out.Cancel(nil)
					default:
						out.Cancel(reason)
						receiverGets = reason
					}
					if err := in.Receive(t.Context(), new(sink), ReceiveOptions{}); fmt.Sprint(err) != receiverGets.Error() {
						t.Errorf("the receiver got %v, want %v", err, receiverGets)
					}
					in.Close()
					if err := <-sent; fmt.Sprint(err) != senderGets.Error() {
						t.Errorf("the sender got %v, want %v", err, senderGets)
					}
					synctest.Wait()
					for len(server.errors) > 0 { // a fetch may have crossed the cancel
						wantCode(t, <-server.errors, CodeUnknownTransaction)
					}
					wantIdle(t, client, server)
				})
			}
		}
	}
}

func TestEOFAsACauseIsNoCleanEnd(t *testing.T) {
	bubble(t, "Stream", func(t *testing.T) {
		e, p := face(t, asClient, Options{})
		ctx, cancel := context.WithCancelCause(t.Context())
		cancel(io.EOF)
		if e.offer(t, UnknownSize, Push).Stream(ctx, zeros{}, 0) == nil {
			t.Error("Stream succeeded")
		}
		p.expect("TX_START")
	})
	for name, interrupt := range map[string]func(*end, *Incoming, context.CancelCauseFunc){
		"context": func(_ *end, _ *Incoming, cancel context.CancelCauseFunc) { cancel(io.EOF) },
		"refusal": func(_ *end, in *Incoming, _ context.CancelCauseFunc) { in.Refuse(io.EOF) },
		"session": func(e *end, _ *Incoming, _ context.CancelCauseFunc) { _ = e.CloseWithError(io.EOF) },
	} {
		bubble(t, "Receive and its "+name, func(t *testing.T) {
			e, p := face(t, asClient, Options{})
			p.send(start(1, 1, UnknownSize, Push))
			ctx, cancel := context.WithCancelCause(t.Context())
			defer cancel(nil)
			in := <-e.incoming
			interrupt(e, in, cancel)
			if in.Receive(ctx, new(sink), ReceiveOptions{}) == nil {
				t.Error("Receive succeeded")
			}
		})
	}
	bubble(t, "Next after Close dropped chunks", func(t *testing.T) {
		e, p := face(t, asClient, Options{})
		p.send(start(1, 1, 3, Push), chunk(1, 0, "abc"), finish(2, 1))
		in := <-e.incoming
		in.Close()
		c, err := in.Next(t.Context())
		c.Release()
		if !errors.Is(err, ErrCanceled) {
			t.Errorf("got %v", err)
		}
	})
}

func TestOnlyASourcesCleanEndFinishes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e, p := face(t, asClient, Options{})
		if err := e.offer(t, 10, Push).Send(t.Context(), strings.NewReader("short"), ranges.Set{}); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("Send returned %v", err)
		}
		p.expect("TX_START")
		broken := io.MultiReader(strings.NewReader("abc"), iotest.ErrReader(fmt.Errorf("upstream: %w", io.EOF)))
		if e.offer(t, UnknownSize, Push).Stream(t.Context(), broken, 7) == nil {
			t.Error("Stream succeeded")
		}
		p.expect("TX_START", "TX_CHUNK [7,10)")
		must(t, e.offer(t, UnknownSize, Push).Stream(t.Context(), iotest.DataErrReader(strings.NewReader("abc")), 0))
		p.expect("TX_START", "TX_CHUNK [0,3)", "TX_FINISH")
	})
}

func TestTransactionsTakeTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const senders = 16
		e, p := face(t, asClient, Options{})
		p.conn.in.mu.Lock()
		p.conn.in.room = 4 << 10
		p.conn.in.mu.Unlock()
		for range senders {
			mode("push").begin(t, e, noise[:1<<20])
			synctest.Wait()
		}
		_, err := e.SendText(t.Context(), nil)
		must(t, err)

		chunks, last := 0, map[uint32]int{}
		for _, f := range p.frames() {
			switch f.Type {
			case TypeTxChunk:
				// The first sender had the queue to itself for a moment.
				if chunks++; chunks-last[f.Tx] > senders+queuedChunks+1 {
					t.Errorf("transaction %#x waited from chunk %d to %d", f.Tx, last[f.Tx], chunks)
				}
				last[f.Tx] = chunks
			case TypeUTF8Data:
				if chunks > queuedChunks+1 {
					t.Errorf("a message waited behind %d chunks", chunks)
				}
			}
		}
		if len(last) != senders {
			t.Errorf("%d transactions sent chunks", len(last))
		}
	})
}

func TestChunksShrinkOnASlowLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := pair(t)
		mode("push").begin(t, client, noise)
		var lengths []int
		must(t, (<-server.incoming).Receive(t.Context(), writerAtFunc(func(p []byte, _ int64) (int, error) {
			lengths = append(lengths, len(p))
			time.Sleep(time.Duration(len(p)) * time.Second / 50_000)
			return len(p), nil
		}), ReceiveOptions{}))
		if slices.Max(lengths) != maxChunk || !slices.Contains(lengths, minChunk) {
			t.Errorf("chunks range from %d to %d bytes", slices.Min(lengths), slices.Max(lengths))
		}
	})
}

func TestFetches(t *testing.T) {
	const tx = firstServerTx
	refused := func(code string, ack int) string { return fmt.Sprintf("ERROR %s ack=%d tx=%d", code, ack, tx) }
	bubble(t, "are answered in order, until all is covered", func(t *testing.T) {
		e, p := face(t, asClient, Options{})
		_, sent := mode("pull").begin(t, e, noise[:100])
		p.expect("TX_START")
		p.send(fetch(1, tx, 5, 5), fetch(2, tx, 100, 101), fetch(3, tx, 1<<63, math.MaxUint64), fetch(4, 9, 0, 1))
		p.expect(refused(CodeInvalidRange, 1), refused(CodeInvalidRange, 2), refused(CodeInvalidRange, 3), "ERROR unknown_transaction ack=4 tx=9")
		p.send(fetch(5, tx, 60, math.MaxUint64))
		p.expect("ACK 5", "TX_CHUNK [60,100)")
		p.send(fetch(6, tx, 0, 70))
		p.send(ackFrame(p.expect("ACK 6", "TX_CHUNK [0,70)", "TX_FINISH")[2].Ack))
		must(t, <-sent)
	})
	bubble(t, "are not for a push", func(t *testing.T) {
		e, p := face(t, asClient, Options{})
		mode("push").begin(t, e, noise[:1])
		p.expect("TX_START", "TX_CHUNK [0,1)", "TX_FINISH")
		p.send(fetch(1, tx, 0, 1))
		p.expect(refused(CodeInvalidTransaction, 1))
	})
	bubble(t, "are limited while unanswered", func(t *testing.T) {
		e, p := face(t, asClient, Options{MaxFetches: 2})
		must(t, e.offer(t, 100, Pull).start(ranges.Set{}))
		p.send(fetch(1, tx, 0, 1), fetch(2, tx, 1, 2), fetch(3, tx, 2, 3))
		p.expect("TX_START", "ACK 1", "ACK 2", refused(CodeLimitExceeded, 3))
	})
	bubble(t, "are limited in how they scatter", func(t *testing.T) {
		e, p := face(t, asClient, Options{})
		var scattered []ranges.Range
		for i := range int64(maxFetchedRanges) {
			scattered = append(scattered, ranges.Range{Start: 4 * i, End: 4*i + 1})
		}
		must(t, e.offer(t, 1<<20, Pull).start(ranges.Of(scattered...)))
		p.send(fetch(1, tx, 2, 3), fetch(2, tx, 1, 2))
		p.expect("TX_START", refused(CodeLimitExceeded, 1), "ACK 2")
	})
	bubble(t, "stay within the window", func(t *testing.T) {
		e, p := face(t, asClient, Options{})
		p.send(start(1, 1, 100, Pull))
		in := <-e.incoming
		received := background(func() error { return in.Receive(t.Context(), new(sink), ReceiveOptions{Window: 3}) })
		p.expect("ACK 1", "TX_FETCH [0,1)", "TX_FETCH [1,2)", "TX_FETCH [2,3)")
		p.send(chunk(1, 0, "a"))
		p.send(errorFrame(&Error{Code: "gone"}, &p.expect("TX_FETCH [3,4)")[0].Ack, nil))
		p.expect("ACK 0", "TX_CANCEL")
		wantCode(t, <-received, "gone")
	})
	bubble(t, "stay under the sender's limit however small they are", func(t *testing.T) {
		e, p := face(t, asClient, Options{})
		p.send(start(1, 1, 5000, Pull))
		in, want := <-e.incoming, InOrder(ranges.Span(0, 5000))
		go func() {
			_ = in.Receive(t.Context(), new(sink), ReceiveOptions{Want: func(int64) ranges.Range { return want(1) }})
		}()
		if n := len(p.frames()) - 1; n != 256 {
			t.Fatalf("%d fetches are open", n)
		}
		p.send(chunk(1, 0, "a"))
		p.expect("TX_FETCH [256,257)")
	})
}

func TestRefusedTransactions(t *testing.T) {
	named := func(name string) Frame { return Frame{Type: TypeTxStart, Ack: 1, Tx: 5, Payload: []byte(name)} }
	for name, c := range map[string]struct {
		frame Frame
		code  string
	}{
		"long name":    {named(strings.Repeat("n", MaxName+1)), CodeInvalidName},
		"invalid name": {named("\xff"), CodeInvalidName},
		"size":         {start(1, 5, -2, Push), CodeInvalidTransaction},
		"flow":         {start(1, 5, 1, 2), CodeInvalidTransaction},
		"unsized pull": {start(1, 5, UnknownSize, Pull), CodeInvalidTransaction},
	} {
		bubble(t, name, func(t *testing.T) {
			e, p := face(t, asClient, Options{})
			_, err := e.Offer(string(c.frame.Payload), c.frame.Size, c.frame.Flow)
			wantCode(t, err, c.code)
			p.send(c.frame, chunk(5, 0, "in flight"), finish(2, 5))
			p.expect("ERROR "+c.code+" ack=1 tx=5", "TX_CANCEL", "ACK 2")
			wantIdle(t, e)
		})
	}
	for name, frames := range map[string][]Frame{
		"chunk past the size": {start(1, 5, 2, Push), chunk(5, 0, "abc")},
		"offset past 2^63":    {start(1, 5, UnknownSize, Push), chunk(5, math.MaxInt64, "abc")},
		"chunk not fetched":   {start(1, 5, 3, Pull), chunk(5, 0, "abc")},
	} {
		bubble(t, name, func(t *testing.T) {
			e, p := face(t, asClient, Options{})
			p.send(frames...)
			p.expect("ERROR invalid_range ack=1 tx=5", "TX_CANCEL")
			_, err := (<-e.incoming).Next(t.Context())
			wantCode(t, err, CodeInvalidRange)
			wantIdle(t, e)
		})
	}
	bubble(t, "names at the limits", func(t *testing.T) {
		e, p := face(t, asClient, Options{})
		long := strings.Repeat("n", MaxName)
		p.send(named(""), finish(2, 5), named(long))
		if first, second := <-e.incoming, <-e.incoming; first.Name() != "anonymous" || second.Name() != long {
			t.Errorf("got %q and %q", first.Name(), second.Name())
		}
	})
	bubble(t, "unknown and repeated ids", func(t *testing.T) {
		_, p := face(t, asClient, Options{})
		p.send(chunk(8, 0, "a"), chunk(8, 1, "b"), finish(1, 9), start(2, 5, 1, Push), start(3, 5, 1, Push))
		p.expect("ERROR unknown_transaction tx=8", "ERROR unknown_transaction ack=1 tx=9", "ERROR duplicate_transaction ack=3 tx=5")
	})
	bubble(t, "too many", func(t *testing.T) {
		e, p := face(t, asClient, Options{MaxTransactions: 1})
		p.send(start(1, 1, 1, Push), start(2, 2, 1, Push))
		p.expect("ERROR limit_exceeded ack=2 tx=2", "TX_CANCEL")
		(<-e.incoming).Close()
		p.send(start(3, 3, 1, Push))
		p.expect("ACK 1", "TX_CANCEL")

		out := e.offer(t, 1, Push)
		_, err := e.Offer("", 1, Push)
		wantCode(t, err, CodeLimitExceeded)
		out.Cancel(nil)
		e.offer(t, 1, Push)
		p.expect()
	})
}

func TestWaitingChunksAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := pair(t)
		_, sent := mode("push").begin(t, client, noise)
		in := <-server.incoming
		synctest.Wait()
		held := 0
		server.mu.Lock()
		for _, c := range in.queue {
			held += cap(c.buf.data)
		}
		server.mu.Unlock()
		if held == 0 || held > receiveBudget || len(sent) > 0 {
			t.Errorf("the receiver holds %d bytes, and the sender is done: %v", held, len(sent) > 0)
		}
		in.Close()
		wantIdle(t, client, server)
	})
}

func TestReferenceOffsets(t *testing.T) {
	for name, c := range map[string]struct {
		role    role
		size    int64
		offsets []uint64
		want    string // "" for a refusal
	}{
		"drifting":                 {asReference, UnknownSize, []uint64{0, 4, 8}, "abcdefghi"},
		"exact":                    {asReference, UnknownSize, []uint64{0, 3, 6}, "abcdefghi"},
		"drifting, then a gap":     {asReference, UnknownSize, []uint64{0, 4, 9}, ""},
		"exact, then as if adrift": {asReference, UnknownSize, []uint64{0, 3, 8}, "abcdef\x00\x00ghi"},
		"with a size":              {asReference, 11, []uint64{0, 4, 8}, "abc\x00def\x00ghi"},
		"with the subprotocol":     {asClient, UnknownSize, []uint64{0, 4, 8}, "abc\x00def\x00ghi"},
	} {
		bubble(t, name, func(t *testing.T) {
			e, p := face(t, c.role, Options{})
			p.send(start(1, 0, c.size, Push), chunk(0, c.offsets[0], "abc"), chunk(0, c.offsets[1], "def"), chunk(0, c.offsets[2], "ghi"), finish(2, 0))
			in := <-e.incoming
			var got sink
			err := in.Receive(t.Context(), &got, ReceiveOptions{})
			if c.want == "" {
				wantCode(t, err, CodeInvalidRange)
				return
			} else if err != nil || string(got.data) != c.want {
				t.Errorf("got %q, %v; want %q", got.data, err, c.want)
			}
			in.Close()
			p.expect("ACK 1", "ACK 2")
		})
	}
}
