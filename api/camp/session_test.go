package camp

import (
	"bytes"
	"context"
	"errors"
	"math"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/haul/haul/api/ranges"
)

func TestVersionCheck(t *testing.T) {
	for _, r := range []role{asClient, asServer} {
		bubble(t, string(r)+" of this version", func(t *testing.T) {
			e, p := face(t, r, Options{})
			p.send(Frame{Type: TypeEndpointInfo, Ack: 4, Version: 1, Flags: 1 | 1<<63})
			p.expect("ACK 4")
			e.offer(t, 0, Push)
		})
		bubble(t, string(r)+" of another", func(t *testing.T) {
			e, p := face(t, r, Options{})
			p.send(Frame{Type: TypeEndpointInfo, Ack: 4, Version: 2, Flags: 1})
			p.expect("ERROR unsupported_version ack=4", "BYE")
			wantCode(t, e.wait(), CodeUnsupportedVersion)
		})
		bubble(t, string(r)+" without transactions", func(t *testing.T) {
			e, p := face(t, r, Options{})
			p.send(Frame{Type: TypeEndpointInfo, Version: 1})
			_, err := e.Offer("", 0, Push)
			wantCode(t, err, CodeUnsupported)
		})
	}
}

func TestMessages(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx := t.Context()
		client, server := pair(t, func(h *Handler) {
			h.Text = func(m *Message) { m.Refuse(&Error{Code: "busy", Message: string(m.Data), Retry: true}) }
		})
		// Lengths at each change of buffer, going up and then down.
		lengths := []int{0, 1}
		for _, size := range bufferSizes[:3] {
			lengths = append(lengths, size-14, size-13, size-12)
		}
		lengths = append(lengths, MaxPayload)
		for i := range 2 * len(lengths) {
			want := noise[i:][:lengths[min(i, 2*len(lengths)-1-i)]]
			receipt, err := client.SendBinary(ctx, want)
			must(t, err)
			must(t, receipt.Wait(ctx))
			if got := <-server.messages; got != string(want) {
				t.Fatalf("a message of %d bytes arrived as %d other ones", len(want), len(got))
			}
		}

		receipt, err := client.SendText(ctx, []byte("grüße"))
		must(t, err)
		if e, _ := errors.AsType[*Error](receipt.Wait(ctx)); e == nil || *e != (Error{Code: "busy", Message: "grüße", Retry: true}) {
			t.Errorf("got the refusal %+v", e)
		}
		_, err = client.SendBinary(ctx, noise[:MaxPayload+1])
		wantCode(t, err, CodeLimitExceeded)
		_, err = client.SendText(ctx, []byte{0xff})
		wantCode(t, err, CodeInvalidText)
	})
}

func TestAnswersToFrames(t *testing.T) {
	bubble(t, "with a handler", func(t *testing.T) {
		e, p := face(t, asClient, Options{})
		p.send(text(1, "fine"), text(2, "\xff"), Frame{Type: TypeError, Ack: 3, Payload: []byte("no room")}, ackFrame(99),
			Frame{Type: TypePingPong, Payload: []byte(pong)}, Frame{Type: TypePingPong, Payload: []byte(ping)})
		p.expect("ACK 1", "ERROR invalid_text ack=2", "ACK 3", "pong")
		if got := <-e.errors; *got != (Error{Message: "no room"}) || len(e.messages) != 1 {
			t.Errorf("the handler got %+v and %d messages", got, len(e.messages))
		}
	})
	bubble(t, "without", func(t *testing.T) {
		_, p := face(t, asClient, Options{}, func(h *Handler) { *h = Handler{} })
		p.send(text(1, ""), Frame{Type: TypeBinaryData, Ack: 2}, Frame{Type: TypeError, Ack: 3}, start(4, 1, 1, Push))
		p.expect("ERROR unsupported ack=1", "ERROR unsupported ack=2", "ACK 3", "ERROR unsupported ack=4 tx=1", "TX_CANCEL")
	})
}

func TestAckIDsWrapAroundOneStillPending(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e, p := face(t, asClient, Options{})
		var receipts []*Receipt
		var ids []uint32
		send := func() {
			r, err := e.SendText(t.Context(), nil)
			must(t, err)
			receipts, ids = append(receipts, r), append(ids, p.expect("UTF8DATA")[0].Ack)
		}
		send()
		e.mu.Lock()
		e.nextAck = math.MaxUint32
		e.mu.Unlock()
		send()
		send()
		send()
		if want := []uint32{1, math.MaxUint32, 0, 2}; !slices.Equal(ids, want) {
			t.Fatalf("got the ids %d, want %d", ids, want)
		}
		for i := 3; i >= 0; i-- {
			brief, cancel := context.WithTimeout(t.Context(), time.Second)
			if err := receipts[i].Wait(brief); !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("message %d was settled before its ACK: %v", i, err)
			}
			cancel()
			p.send(ackFrame(ids[i]), ackFrame(ids[i]))
			must(t, receipts[i].Wait(t.Context()))
		}
	})
}

func TestUnacknowledgedLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e, p := face(t, asClient, Options{MaxUnacknowledged: 2})
		_, _ = e.SendText(t.Context(), nil)
		receipt, err := e.SendText(t.Context(), nil)
		must(t, err)
		_, err = e.SendText(t.Context(), nil)
		wantCode(t, err, CodeLimitExceeded)
		p.expect("UTF8DATA", "UTF8DATA", "ERROR limit_exceeded", "BYE")
		if err := receipt.Wait(t.Context()); !errors.Is(err, ErrClosed) {
			t.Errorf("a pending receipt gives %v", err)
		}
	})
}

// wantEnd checks that a session ends for a cause, a check or two after the given time.
func wantEnd(t *testing.T, e *end, after time.Duration, cause string) {
	t.Helper()
	began := time.Now()
	err := e.wait()
	if took := time.Since(began); !errors.Is(err, ErrClosed) || !strings.Contains(err.Error(), cause) || took < after || took > after+12*time.Second {
		t.Errorf("the session ended after %v with %v; want %v and %q", took, err, after, cause)
	}
}

func TestLiveness(t *testing.T) {
	for name, opts := range map[string]Options{"zero": {}, "negative": {-1, -1, -1, -1, -1, -1, -1}} {
		bubble(t, "silence with "+name+" options", func(t *testing.T) {
			e, p := face(t, asClient, opts)
			time.Sleep(31 * time.Second)
			p.expect("ping", "ping")
			wantEnd(t, e, 14*time.Second, "silent for 45s")
		})
	}
	bubble(t, "heartbeats keep an idle pair alive", func(t *testing.T) {
		client, server := pair(t)
		time.Sleep(10 * time.Minute)
		must(t, errors.Join(client.Context().Err(), server.Context().Err()))
	})
	bubble(t, "a message that trickles in is life", func(t *testing.T) {
		_, p := face(t, asClient, Options{Heartbeat: time.Hour, Timeout: time.Minute})
		for _, b := range p.wrap(wsFinal|wsBinary, p.encode(text(1, "slow"))) {
			time.Sleep(40 * time.Second)
			p.write([]byte{b})
		}
		p.expect("ACK 1")
	})
	bubble(t, "a busy handler is not the peer's silence", func(t *testing.T) {
		e, p := face(t, asClient, Options{}, func(h *Handler) { h.Text = func(*Message) { time.Sleep(5 * time.Minute) } })
		p.send(text(1, ""))
		wantEnd(t, e, 5*time.Minute+35*time.Second, "silent")
	})
	bubble(t, "a peer that talks but does not read", func(t *testing.T) {
		e, p := face(t, asClient, Options{})
		out := e.offer(t, UnknownSize, Push)
		sent := background(func() error { return out.Stream(t.Context(), zeros{}, 0) })
		go func() {
			for t.Context().Err() == nil {
				p.write(p.wrap(wsFinal|wsBinary, p.encode(ackFrame(99))))
				select {
				case <-time.After(time.Second):
				case <-t.Context().Done():
				}
			}
		}()
		wantEnd(t, e, 2*time.Minute, "read nothing for 2m")
		if err := <-sent; !errors.Is(err, ErrClosed) {
			t.Errorf("Stream returned %v", err)
		}
	})
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error)            { return len(p), nil }
func (zeros) ReadAt(p []byte, _ int64) (int, error) { return len(p), nil }

func TestBye(t *testing.T) {
	bubble(t, "follows what is queued", func(t *testing.T) {
		client, server := pair(t)
		for range 100 {
			_, err := client.SendBinary(t.Context(), noise[:5000])
			must(t, err)
		}
		must(t, client.Close())
		must(t, errors.Join(client.wait(), server.wait(), client.Close()))
		if len(server.messages) != 100 {
			t.Errorf("%d of 100 messages arrived", len(server.messages))
		}
		_, sendErr := client.SendText(t.Context(), nil)
		_, offerErr := server.Offer("", 0, Push)
		if !errors.Is(sendErr, ErrClosed) || !errors.Is(offerErr, ErrClosed) {
			t.Errorf("afterwards SendText gives %v and Offer %v", sendErr, offerErr)
		}
	})
	bubble(t, "with the reference implementation's reason", func(t *testing.T) {
		e, p := face(t, asReference, Options{})
		p.send(Frame{Type: TypeError, Ack: 1}, text(2, ""), Frame{Type: TypeBye, Ack: 3, Payload: []byte("done")})
		p.expect("ACK 1", "ACK 2", "ACK 3")
		must(t, e.wait())
	})
	bubble(t, "after an error", func(t *testing.T) {
		client, server := pair(t)
		must(t, server.CloseWithError(&Error{Code: "evicted", Message: "go away"}))
		wantCode(t, client.wait(), "evicted")
		wantCode(t, server.wait(), "evicted")
	})
	bubble(t, "after a nil error", func(t *testing.T) {
		client, server := pair(t)
		must(t, errors.Join(server.CloseWithError(nil), client.wait(), server.wait()))
	})
	bubble(t, "to a peer that does not read", func(t *testing.T) {
		e, _ := face(t, asServer, Options{})
		out := e.offer(t, 1<<40, Push)
		sent := background(func() error { return out.Send(t.Context(), zeros{}, ranges.Set{}) })
		synctest.Wait()
		began := time.Now()
		must(t, e.Close())
		if took, err := time.Since(began), <-sent; took > linger || !errors.Is(err, ErrClosed) {
			t.Errorf("Close took %v, and Send returned %v", took, err)
		}
	})
}

func TestFaultsThatEndASession(t *testing.T) {
	for name, c := range map[string]struct {
		first byte
		data  func(*peer) []byte
		code  string
	}{
		"empty":     {wsBinary, func(*peer) []byte { return nil }, CodeMalformedFrame},
		"text":      {wsText, func(p *peer) []byte { return p.encode(ackFrame(1)) }, CodeMalformedFrame},
		"wrong SID": {wsBinary, func(*peer) []byte { return ackFrame(1).append(nil) }, CodeWrongSID},
		"too long":  {wsBinary, func(p *peer) []byte { return p.encode(chunk(1, 0, string(noise[:MaxPayload+1]))) }, CodeMalformedFrame},
	} {
		bubble(t, name, func(t *testing.T) {
			e, p := face(t, asServer, Options{})
			p.write(p.wrap(wsFinal|c.first, c.data(p)))
			p.expect("ERROR "+c.code, "BYE")
			wantCode(t, e.wait(), c.code)
		})
	}
}

func TestReadingPausesWhileAnswersPileUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e, p := face(t, asServer, Options{})
		p.conn.in.mu.Lock()
		p.conn.in.room = 1 << 10
		p.conn.in.mu.Unlock()
		const pings = 3 * maxBacklog
		p.write(bytes.Repeat(p.wrap(wsFinal|wsBinary, p.encode(Frame{Type: TypePingPong, Payload: []byte(ping)})), pings))
		synctest.Wait()
		e.mu.Lock()
		queued := len(e.out.queue)
		e.mu.Unlock()
		if queued != maxBacklog {
			t.Errorf("%d answers are queued, want %d", queued, maxBacklog)
		}
		p.take(pings * (2 + 4 + prefixLen + 4)) // every pong comes in the end
	})
}
