package transfer

import (
	"context"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/lease"
)

// missing returns what w could ask for. The caller holds upload.mu.
func (w *Writer) missing() ranges.Set {
	missing := w.upload.written.Gaps(ranges.Range{End: w.record.Size})
	if w.within.Empty() {
		return missing
	}
	return missing.Intersect(w.within)
}

// Want returns the next range to ask the sender for, of at most limit bytes,
// or an empty one when everything missing has been asked for.
func (w *Writer) Want(limit int64) ranges.Range {
	u := w.upload
	u.mu.Lock()
	defer u.mu.Unlock()
	w.running = true
	return w.lease.Take(w.missing(), limit)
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
func (w *Writer) AwaitOthers(ctx context.Context) bool {
	patience, cancel := context.WithTimeout(ctx, lease.Patience)
	defer cancel()
	complete := w.upload.await(patience, func() bool { return w.missing().Empty() || w.ctx.Err() != nil }) == nil
	if complete || ctx.Err() != nil {
		return false
	}
	w.lease.LosePatience()
	return true
}
