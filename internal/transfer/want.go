package transfer

import (
	"context"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/lease"
)

// lacking returns what the upload lacks of the ranges that w is for. The caller holds upload.mu.
func (w *Writer) lacking() ranges.Set {
	lacking := w.upload.written.Gaps(ranges.Range{End: w.record.Size})
	if w.within.Empty() {
		return lacking
	}
	return lacking.Intersect(w.within)
}

// Want returns the next range to ask the sender for, of at most limit bytes,
// or an empty one when everything missing has been asked for.
func (w *Writer) Want(limit int64) ranges.Range {
	u, shared := w.upload, w.upload.engine.catalog.Shared()
	for {
		u.mu.Lock()
		w.running = true
		wanted := w.lacking()
		if shared {
			wanted = wanted.Intersect(u.stake.ranges)
		}
		r := w.lease.Take(wanted, limit)
		u.mu.Unlock()
		if r.Len() > 0 || !shared || !w.widen() {
			return r
		}
	}
}

// Window returns how much w should have asked for at a time, or 0 if it is the only Writer and need not hold back.
func (w *Writer) Window() int64 {
	if w.joined {
		return lease.Window
	}
	return 0
}

// AwaitOthers waits for other Writers to deliver the rest, and reports whether they have
// left something for w to ask for instead.
func (w *Writer) AwaitOthers(ctx context.Context) (more bool, err error) {
	if w.upload.engine.catalog.Shared() {
		return w.awaitServers(ctx)
	}
	patience, cancel := context.WithTimeout(ctx, lease.Patience)
	defer cancel()
	complete := w.upload.await(patience, func() bool { return w.lacking().Empty() || w.ctx.Err() != nil }) == nil
	if complete || ctx.Err() != nil {
		return false, nil
	}
	w.lease.LosePatience()
	return true, nil
}
