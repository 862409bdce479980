package s3

import (
	"context"
	"crypto/rand"
	"fmt"
	"maps"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/haul/haul/api/ranges"
)

// A tail is an object with bytes of a part that is not complete. It is never rewritten:
// later bytes get a tail of their own. It is deleted only after the catalog has recorded
// the part that replaces it, so durable bytes are never only in flight.
type tail struct {
	// Range is what the object holds, and Valid what of that has not been discarded.
	Range ranges.Range `json:"range"`
	Valid ranges.Set   `json:"valid"`
}

func (u *upload) Flush(ctx context.Context) error {
	u.mu.Lock()
	buffers := slices.Collect(maps.Values(u.filling))
	for _, buf := range buffers {
		buf.hold()
	}
	var safe ranges.Set
	for _, t := range u.tails {
		safe = safe.Union(t.Valid)
	}
	u.mu.Unlock()

	group, groupCtx := errgroup.WithContext(u.fenced(ctx))
	group.SetLimit(u.backend.config.Concurrency)
	for _, buf := range buffers {
		defer buf.release()
		for r := range buf.contents().Subtract(safe).All() {
			group.Go(func() error { return u.putTail(groupCtx, buf, r) })
		}
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return u.awaitSent(ctx)
}

func (u *upload) putTail(ctx context.Context, buf *buffer, r ranges.Range) error {
	name := fmt.Sprintf("%d-%s", r.Start, strings.ToLower(rand.Text()[:10]))
	if err := u.backend.putObject(ctx, u.backend.tailPrefix(u.key)+name, buf.section(r)); err != nil {
		return fmt.Errorf("store the tail %v: %w", r, err)
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.tails[name], u.untouched = tail{Range: r, Valid: ranges.Of(r)}, false
	return nil
}

// loadTails copies into a part's buffer the bytes within a range that only its tails have.
func (u *upload) loadTails(ctx context.Context, buf *buffer, within ranges.Range) error {
	u.mu.Lock()
	tails := maps.Clone(u.tails)
	u.mu.Unlock()
	for name, t := range tails {
		for r := range t.Valid.Intersect(buf.contents().Gaps(within)).All() {
			if err := u.loadTail(ctx, buf, name, t.Range.Start, r); err != nil {
				return err
			}
		}
	}
	return nil
}

func (u *upload) loadTail(ctx context.Context, buf *buffer, name string, base int64, r ranges.Range) error {
	o := u.backend.open(ctx, u.backend.tailPrefix(u.key)+name, r.End-base)
	defer o.Close()
	scratch := copyBuffers.Get().(*[128 << 10]byte)
	defer copyBuffers.Put(scratch)
	for r.Len() > 0 {
		p := scratch[:min(r.Len(), int64(len(scratch)), pageSize-r.Start%pageSize)]
		if _, err := o.ReadAt(p, r.Start-base); err != nil {
			err = fmt.Errorf("read the tail %s: %v", name, err) //nolint:errorlint // a lost tail is no damaged file
			if ctx.Err() == nil {
				u.cancel(err) // the next Stage finds out what is left
			}
			return err
		}
		if err := buf.write(ctx, p, r.Start); err != nil {
			return err
		}
		r.Start += int64(len(p))
	}
	return nil
}

// deleteReplaced deletes the tails that the last checkpoint, which is on record by now, let go of.
// The caller holds mu.
func (u *upload) deleteReplaced() {
	names := u.replaced
	if u.replaced = nil; len(names) == 0 {
		return
	}
	u.background.Go(func() {
		for _, name := range names {
			_ = u.backend.deleteObject(u.ctx, u.backend.tailPrefix(u.key)+name) // else Stage, Finish or Delete does
		}
	})
}
