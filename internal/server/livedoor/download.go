package livedoor

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/server/site"
)

// haveEvery is how often the sender of a stream is told what it may forget.
const haveEvery = 4 << 20

// serveLink answers a request for a code's address that is no upgrade.
func (d *door) serveLink(w http.ResponseWriter, r *http.Request, s *send) error {
	offer, err := s.describe()
	switch {
	case err != nil:
		return err
	case site.IsPreview(r) || wantsPage(r) && !r.URL.Query().Has("download"):
		d.writePage(w, http.StatusOK, page{Offer: offer})
		return nil
	case r.Header.Get("Accept") == "application/json":
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(offer) // a client that has left needs no answer
		return nil
	}
	plan, err := planFor(w, r, offer)
	if err != nil {
		return err
	} else if r.Method == http.MethodHead {
		maps.Copy(w.Header(), plan.Header)
		w.WriteHeader(plan.Status)
		return nil
	}

	p := newPeer(receiver, fmt.Sprint("http\x00", d.Site.Client(r), " ", r.UserAgent()), nil)
	p.begins = plan.Part.Start == 0
	p.reached.Store(plan.Part.Start)
	if err := s.join(p); err != nil {
		return err
	}
	defer p.seat.Leave()
	defer context.AfterFunc(s.ctx, func() { p.end(context.Cause(s.ctx)) })()
	defer context.AfterFunc(r.Context(), func() { p.end(context.Canceled) })()
	plan.Header.Set("Connection", "close") // how the client closes tells whether it took everything
	dl := &download{w: w, plan: plan, offer: offer, next: plan.Part.Start, reached: &p.reached}
	dl.deadline = site.NewDeadline(p.ctx, site.StallTimeout(r), http.NewResponseController(w).SetWriteDeadline)
	err = dl.run(p.ctx, s)
	dl.deadline.Stop()
	if err != nil && dl.begun {
		panic(http.ErrAbortHandler) // so that the client cannot take what it got for the whole
	} else if err != nil {
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(grace)) // the end of p has tripped it
		return explain(err)
	}

	patience := site.ClosingTime
	if offer.Size == control.UnknownSize {
		patience = 0 // the body's end is only sent on return
	}
	// A range that is open at its end is that of a client which has the rest.
	isAll := plan.Status == http.StatusOK || plan.Part.Len() == offer.Size || strings.HasSuffix(r.Header.Get("Range"), "-")
	if isAll && site.AwaitReceipt(r, patience) == access.Arrived {
		s.end(errReceived)
	}
	return nil
}

func etag(o control.Offer) string { return fmt.Sprintf(`"%x-%x"`, o.Size, uint64(o.MTime.UnixNano())) }

func planFor(w http.ResponseWriter, r *http.Request, offer control.Offer) (*site.Plan, error) {
	if offer.Size == control.UnknownSize {
		if !r.ProtoAtLeast(1, 1) {
			return nil, control.Errorf(control.CodeInvalidRequest, "a stream needs HTTP/1.1, in which one that breaks off does not look whole")
		}
		plan := &site.Plan{Header: http.Header{}, Status: http.StatusOK, Part: ranges.Range{End: control.MaxOffset}}
		site.Attach(plan.Header, offer.Name)
		return plan, nil
	}
	r = r.Clone(r.Context())
	for _, condition := range []string{"If-Match", "If-None-Match", "If-Unmodified-Since"} {
		r.Header.Del(condition)
	}
	plan := site.PlanFor(r, offer.Name, offer.Size, etag(offer), time.Time{})
	if plan.Status == http.StatusRequestedRangeNotSatisfiable {
		w.Header().Set("Content-Range", fmt.Sprintf("bytes */%d", offer.Size))
		return nil, control.Errorf(control.CodeInvalidRange, "the range %.60q is not within the file's %d bytes", r.Header.Get("Range"), offer.Size)
	}
	return plan, nil
}

// A download is a receiver over plain HTTP, for which the server fetches.
type download struct {
	w        http.ResponseWriter
	plan     *site.Plan
	offer    control.Offer
	deadline *site.Deadline

	source  *peer
	next    int64
	reached *atomic.Int64 // the receiver's
	// failed says that the client's connection did, and not the sender's.
	begun, failed bool
}

// run writes the response. Once that has begun, it waits for a sender that drops.
func (dl *download) run(ctx context.Context, s *send) error {
	for flowed := time.Now(); ; {
		before := dl.next
		err := dl.attempt(ctx, s)
		if dl.next > before {
			flowed = time.Now()
		}
		if err == nil || !dl.begun || dl.failed || ctx.Err() != nil || !errors.Is(explain(err), errAway) || time.Since(flowed) > grace {
			return err
		}
		time.Sleep(100 * time.Millisecond) // for a sender that cancels at once
	}
}

func (dl *download) attempt(ctx context.Context, s *send) (err error) {
	if dl.source, err = s.awaitSender(ctx); err != nil {
		return err
	} else if etag(*dl.source.offer) != etag(dl.offer) {
		return control.Errorf(control.CodeUnavailable, "the sender's file has changed; try again")
	}
	have := ranges.Span(0, dl.next)
	a, err := dl.source.ask(ctx, control.Request{Op: control.OpGet, Have: &have})
	if err != nil {
		return err
	}
	defer a.incoming.Close()
	if _, err := dl.WriteAt(nil, dl.next); err != nil { // the headers
		return err
	}
	err = a.incoming.Receive(ctx, dl, camp.ReceiveOptions{Want: camp.InOrder(ranges.Span(dl.next, dl.plan.Part.End))})
	if dl.next == dl.plan.Part.End && !dl.failed {
		return nil
	} else if err == nil && dl.offer.Size != control.UnknownSize {
		return errAway
	}
	return err
}

// WriteAt sends the next bytes of the body.
func (dl *download) WriteAt(p []byte, offset int64) (int, error) {
	if offset != dl.next {
		return 0, control.Errorf(control.CodeInvalidRange, "the sender sent bytes at %d when %d was due", offset, dl.next)
	}
	if !dl.begun {
		dl.begun = true
		maps.Copy(dl.w.Header(), dl.plan.Header)
		dl.w.WriteHeader(dl.plan.Status)
	}
	dl.reached.Store(offset + int64(len(p)))
	err := dl.deadline.Extend()
	if err == nil {
		_, err = dl.w.Write(p)
	}
	if err == nil {
		err = http.NewResponseController(dl.w).Flush()
	}
	if dl.failed = err != nil; dl.failed {
		return 0, err
	}
	if dl.next += int64(len(p)); dl.offer.Size == control.UnknownSize && dl.next/haveEvery > offset/haveEvery {
		dl.source.tell(control.Request{ID: json.RawMessage("0"), Op: control.OpHave, Ranges: ranges.Span(0, dl.next)})
	}
	return len(p), nil
}
