package camp

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

// A simulatedLink delivers a window's worth in a round trip, or its rate if that is less.
type simulatedLink struct {
	rate      int64
	roundTrip time.Duration
	now       time.Time
}

func (l *simulatedLink) carry(w *window, during time.Duration) {
	const n = 1 << 20
	for end := l.now.Add(during); l.now.Before(end); {
		l.now = l.now.Add(max(n*time.Second/time.Duration(l.rate), n*l.roundTrip/time.Duration(w.size)))
		w.note(n, l.now, l.roundTrip)
	}
}

func TestWindowFollowsTheLink(t *testing.T) {
	for name, test := range map[string]struct {
		fixed, rate int64
		roundTrip   time.Duration
		want        int64
	}{
		"near":       {0, 1 << 30, time.Millisecond, minWindow},
		"unmeasured": {0, 1 << 30, 0, minWindow},
		"slow":       {0, 1 << 20, time.Second, minWindow},
		"far":        {0, 1 << 30, time.Second / 8, 256 << 20},
		"vast":       {0, 8 << 30, time.Second / 4, maxWindow},
		"fixed":      {1 << 20, 1 << 30, time.Second / 8, 1 << 20},
	} {
		t.Run(name, func(t *testing.T) {
			w, link := newWindow(test.fixed), simulatedLink{test.rate, test.roundTrip, time.Unix(1, 0)}
			if link.carry(&w, 3*time.Second); w.size < test.want*99/100 || w.size > test.want*101/100 {
				t.Errorf("the window is %d, want %d", w.size, test.want)
			}
			link.rate = 1 << 20
			if link.carry(&w, 3*time.Second); w.size != min(test.want, minWindow) {
				t.Errorf("once the link is slow, the window is %d", w.size)
			}
		})
	}
}

func TestReceiveFetchesAsFarAsTheWindowHasGrown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const roundTrip, arrived = time.Second, minWindow * 3 / 4
		e, p := face(t, asServer, Options{})
		p.send(start(1, 1, 1<<40, Pull))
		in := <-e.incoming
		received := background(func() error {
			return in.Receive(t.Context(), writerAtFunc(func(p []byte, _ int64) (int, error) { return len(p), nil }), ReceiveOptions{})
		})
		var fetched uint64
		acknowledge := func(after time.Duration) {
			frames := p.frames()
			time.Sleep(after)
			for _, f := range frames {
				if f.Type == TypeTxFetch {
					fetched = f.End
					p.send(ackFrame(f.Ack))
				}
			}
		}
		if acknowledge(roundTrip); fetched != minWindow {
			t.Errorf("at first %d bytes were fetched", fetched)
		}
		for offset := uint64(0); offset < arrived; offset += MaxPayload {
			if offset+MaxPayload == arrived {
				time.Sleep(roundTrip)
			}
			p.send(Frame{Type: TypeTxChunk, Tx: 1, Offset: offset, Payload: noise[:MaxPayload]})
		}
		if acknowledge(0); fetched-arrived != 2*arrived {
			t.Errorf("after %d bytes in a round trip, %d are asked for", arrived, fetched-arrived)
		}
		in.Close()
		if err := <-received; !errors.Is(err, ErrCanceled) {
			t.Errorf("Receive returned %v after Close", err)
		}
	})
}
