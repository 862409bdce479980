package access

import (
	"context"
	"encoding/json"
	"io"
	"sync"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/catalog"
)

const (
	// maxDeliveries limits the requests under way for one file of a share with a limit.
	maxDeliveries = 32
	// outcomeWait is how long a request waits to hear how the one just before it ended.
	outcomeWait = time.Second
)

// A Want is one request for bytes of a file.
type Want struct {
	// Recipient tells requests that belong together, as well as the door can.
	Recipient string
	Ranges    ranges.Set
	// Resumes says that the request may be part of a download that began earlier.
	Resumes bool

	tracked bool // a transfer says when the download is finished
}

// An Outcome is how a Delivery ended.
type Outcome int

const (
	// Aborted says that the recipient is known not to have all that it asked for.
	Aborted Outcome = iota
	// Unconfirmed says that everything was sent, and may not have arrived.
	Unconfirmed
	// Arrived says that the recipient has everything.
	Arrived
)

// A Delivery hands out the bytes of one request, and books them against a share's limit.
// It is for one goroutine, which must call End.
type Delivery struct {
	ctx     context.Context
	caller  *Caller
	content *Content // nil for a zip
	key     deliveryKey
	size    int64
	want    Want

	sent             ranges.Set
	volume           int64 // also counts bytes that were sent again
	claimed, counted bool
	ended            chan struct{}

	// Guarded by deliveries.mu:
	accompanied bool // another ran at the same time
	awaited     bool // it has claimed, so its outcome is near
}

type deliveryKey struct{ link, file string }

// deliveries are those under way for shares with a limit.
type deliveries struct {
	mu      sync.Mutex
	running map[deliveryKey]map[*Delivery]struct{}
}

func (ds *deliveries) join(d *Delivery) error {
	ds.mu.Lock()
	defer ds.mu.Unlock()
	if len(ds.running[d.key]) >= maxDeliveries {
		return &control.Error{Code: control.CodeLimitExceeded, Retry: true, Message: "this link has too many downloads under way; try again shortly"}
	}
	if ds.running == nil {
		ds.running = map[deliveryKey]map[*Delivery]struct{}{}
	}
	if ds.running[d.key] == nil {
		ds.running[d.key] = map[*Delivery]struct{}{}
	}
	for other := range ds.running[d.key] {
		other.accompanied, d.accompanied = true, true
	}
	ds.running[d.key][d] = struct{}{}
	return nil
}

func (ds *deliveries) leave(d *Delivery) {
	ds.mu.Lock()
	defer ds.mu.Unlock()
	if delete(ds.running[d.key], d); len(ds.running[d.key]) == 0 {
		delete(ds.running, d.key)
	}
	close(d.ended)
}

// awaitOutcomes lets the deliveries that have sent everything end. A client can
// ask again sooner than the server sees how its last request went.
func (ds *deliveries) awaitOutcomes(key deliveryKey) {
	var pending []chan struct{}
	ds.mu.Lock()
	for d := range ds.running[key] {
		if d.awaited {
			pending = append(pending, d.ended)
		}
	}
	ds.mu.Unlock()
	timeout := time.After(outcomeWait)
	for _, ended := range pending {
		select {
		case <-ended:
		case <-timeout:
			return
		}
	}
}

func (c *Caller) ledger(t catalog.Tally, size int64) (*ledger, error) {
	l := &ledger{size: size, limit: c.credential.MaxDownloads, downloads: t.Downloads, besides: t.Besides}
	if len(t.State) == 0 {
		return l, nil
	}
	return l, json.Unmarshal(t.State, l)
}

func (c *Caller) reviseTally(ctx context.Context, file string, size int64, revise func(*ledger) error) error {
	return c.gate.catalog.ReviseTally(context.WithoutCancel(ctx), c.ID(), file, func(t *catalog.Tally) error {
		l, err := c.ledger(*t, size)
		if err == nil {
			err = revise(l)
		}
		if err == nil {
			t.Downloads = l.downloads
			t.State, err = json.Marshal(l)
		}
		return err
	})
}

// peek says whether a request would be admitted, and changes nothing.
func (c *Caller) peek(ctx context.Context, file string, want Want) error {
	if !c.IsLimited() {
		return nil
	}
	c.gate.deliveries.awaitOutcomes(deliveryKey{c.ID(), file})
	t, err := c.gate.catalog.Tally(ctx, c.ID(), file)
	if err != nil {
		return err
	}
	l, err := c.ledger(t, 0)
	if err != nil {
		return err
	}
	return l.admit(want)
}

// Peek says whether Deliver would refuse a request, and uses nothing up.
func (ct *Content) Peek(ctx context.Context, want Want) error {
	return ct.caller.peek(ctx, ct.File.ID, want)
}

// Deliver begins to hand out bytes, unless the caller is a share that is used up.
func (ct *Content) Deliver(ctx context.Context, want Want) (*Delivery, error) {
	return ct.caller.deliver(ctx, ct, ct.File.ID, ct.File.Size, want)
}

func (c *Caller) deliver(ctx context.Context, content *Content, file string, size int64, want Want) (*Delivery, error) {
	d := &Delivery{ctx: ctx, caller: c, content: content, key: deliveryKey{c.ID(), file}, size: size, want: want, ended: make(chan struct{})}
	if !d.Limited() {
		return d, nil
	}
	c.gate.deliveries.awaitOutcomes(d.key)
	if err := d.revise(func(l *ledger) error { return l.admit(want) }); err != nil {
		return nil, err
	}
	return d, c.gate.deliveries.join(d)
}

func (d *Delivery) revise(f func(*ledger) error) error {
	return d.caller.reviseTally(d.ctx, d.key.file, d.size, f)
}

// Limited reports whether the Outcome bears on a download limit, and so is worth finding out.
func (d *Delivery) Limited() bool { return d.caller.IsLimited() }

// claim books the whole request, before its last bytes leave. Of requests that race for
// the last download, the others fail here.
func (d *Delivery) claim() error {
	if d.claimed || !d.Limited() {
		return nil
	}
	err := d.revise(func(l *ledger) (err error) {
		d.counted, err = l.finish(d.want)
		return err
	})
	d.claimed = err == nil
	ds := &d.caller.gate.deliveries
	ds.mu.Lock()
	defer ds.mu.Unlock()
	d.awaited = d.claimed && !d.want.tracked
	return err
}

// before notes that the bytes of r are about to leave.
func (d *Delivery) before(r ranges.Range) error {
	if !d.Limited() {
		return nil
	}
	sent := d.sent.Add(r)
	if !d.want.Ranges.Contains(r) || sent.Count() > maxLedgerRanges {
		return control.Errorf(control.CodeInvalidRange, "a link with a download limit sends only the missing ranges, and in few pieces; get again with another have")
	}
	if d.volume += r.Len(); 2*d.volume > 3*d.want.Ranges.Len() {
		return control.Errorf(control.CodeInvalidRange, "a link with a download limit does not send the same ranges over and over; get again with another have")
	}
	if sent.Equal(d.want.Ranges) {
		if err := d.claim(); err != nil {
			return err
		}
	}
	d.sent = sent
	return nil
}

// ReadAt reads bytes that the caller is about to send.
func (d *Delivery) ReadAt(p []byte, offset int64) (int, error) {
	n, err := d.content.reader.ReadAt(p, offset)
	if refusal := d.before(ranges.Range{Start: offset, End: offset + int64(n)}); refusal != nil {
		return 0, refusal
	}
	return n, err
}

// CopyTo writes a range to w. For an empty file, call it once with the empty range.
func (d *Delivery) CopyTo(w io.Writer, part ranges.Range) error {
	if err := d.before(part); err != nil {
		return err
	}
	_, err := d.content.reader.CopyTo(w, part)
	return err
}

// End books how the request ended.
func (d *Delivery) End(outcome Outcome) {
	g, toEnd := d.caller.gate, d.want.Ranges.End() == d.size
	var err error
	if d.Limited() {
		g.deliveries.mu.Lock()
		alone := !d.accompanied
		g.deliveries.mu.Unlock()
		err = d.revise(func(l *ledger) error {
			if d.claimed {
				l.end(d.want, outcome, d.counted, alone)
			} else {
				l.abort(d.want.Recipient, d.sent)
			}
			return nil
		})
		g.deliveries.leave(d)
	}
	if err == nil && outcome != Aborted && toEnd && !d.want.tracked && d.content != nil {
		err = g.catalog.NoteDownloaded(context.WithoutCancel(d.ctx), d.caller.ID(), d.content.reader.File)
	}
	if err != nil {
		g.log.Error("a download could not be recorded", "by", d.caller.ID(), "error", err)
	}
}
