package transfer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/lease"
	"github.com/haul/haul/storage"
)

// Servers that receive one upload together each add stretches of whole parts to their stakes,
// and write nothing else. So a part, and the block values that describe it, have one author.

const (
	// A stretch is a 32nd of the file, so that a small one is spread too, but at most this.
	maxStretch = 64 << 20
	// stalledAfter is how long a stake may go without a beat while others wait for its ranges.
	stalledAfter = 3 * time.Second
)

// A sighting is since when another server's stake has had so many beats.
type sighting struct {
	beats int64
	since time.Time
}

// absorb takes in the recorded ranges, to which other servers may have added. The caller holds syncing and mu.
func (u *upload) absorb(recorded ranges.Set) {
	grown := !recorded.Subtract(u.record.Ranges).Empty()
	u.foreign = u.foreign.Union(recorded.Subtract(u.written))
	u.written, u.record.Ranges = u.written.Union(recorded), u.record.Ranges.Union(recorded)
	u.announce()
	if grown {
		for w := range u.writers {
			w.report(u.record.Ranges)
		}
	}
}

// refresh reads what other servers have made durable. The caller holds syncing.
func (u *upload) refresh(ctx context.Context) error {
	record, err := u.engine.Transfer(ctx, u.id)
	if err == nil {
		u.mu.Lock()
		defer u.mu.Unlock()
		u.absorb(record.Ranges)
	}
	return err
}

// stretchOf returns the first whole parts that hold bytes of free.
func stretchOf(free ranges.Set, size, part int64) (stretch ranges.Set) {
	if size == control.UnknownSize { // a stream comes in order, over one connection
		return free
	}
	length := max(min(size/32, maxStretch)/part, 1) * part
	for free = free.Intersect(ranges.Span(0, size)); !free.Empty() && stretch.Len() < length; free = free.Subtract(stretch) {
		start := free.First().Start / part * part
		stretch = stretch.Add(ranges.Range{Start: start, End: start + part})
	}
	return stretch
}

// widen adds the next stretch of within that nobody has to the stake, and reports whether there was one.
// The caller holds both locks.
func (u *upload) widen(ctx context.Context, within ranges.Set) (bool, error) {
	record, written := u.state()
	own, part := u.currentStake().ranges, int64(blockhash.Size)
	if parted, ok := u.staged.(storage.Parted); ok {
		part = parted.PartSize()
	}
	var gained, recorded ranges.Set
	err := u.engine.catalog.Widen(ctx, record, func(durable, taken ranges.Set) ranges.Set {
		free := within.Subtract(own).Subtract(taken)
		if record.Size != control.UnknownSize {
			free = free.Subtract(written).Subtract(durable)
		}
		gained, recorded = stretchOf(free, record.Size, part), durable
		return gained
	})
	if err != nil {
		return false, err
	}
	u.mu.Lock()
	u.stake.ranges = own.Union(gained)
	u.absorb(recorded)
	u.mu.Unlock()

	// A part that another server began can be completed only with what that left in storage.
	if !gained.Intersect(u.foreign).Empty() {
		if err := u.settle(); err != nil {
			return false, err
		}
		u.mu.Lock()
		u.stake.sole = false
		u.mu.Unlock()
		u.unload()
		if err := u.load(); err != nil {
			return false, err
		} else if !u.usable() || !gained.Intersect(u.foreign).Empty() {
			return false, fmt.Errorf("storage lacks what another server recorded of transfer %s", u.id)
		}
	}
	return !gained.Empty(), nil
}

// own sees to it that this server may write what is missing of chunk. The caller holds writing.
func (u *upload) own(ctx context.Context, chunk ranges.Range) error {
	lacking := func() ranges.Set {
		_, written := u.state()
		return written.Gaps(chunk).Subtract(u.currentStake().ranges)
	}
	if !u.engine.catalog.Shared() || lacking().Empty() {
		return nil
	}
	if err := u.syncing.lock(ctx); err != nil {
		return err
	}
	defer u.syncing.unlock()
	for need := lacking(); !need.Empty(); {
		from := need.First().Start
		if record, _ := u.state(); record.Size == control.UnknownSize {
			from = 0
		}
		if _, err := u.widen(u.engine.ctx, ranges.Span(from, control.MaxOffset)); err != nil {
			return u.fail(err)
		}
		before := need
		if need = lacking(); need.Equal(before) {
			return control.Errorf(control.CodeUnavailable, "another server is receiving the bytes %v of this upload; put it again to take over", need.First())
		}
	}
	return nil
}

// widen gets w more to ask for, and reports whether it did. After finding nothing, it waits for awaitServers.
func (w *Writer) widen() (more bool) {
	u := w.upload
	u.mu.Lock()
	free := w.lacking().Subtract(u.stake.ranges)
	u.mu.Unlock()
	if w.exhausted || free.Empty() {
		return false
	}
	_ = u.exclusively(w.ctx, func() (err error) {
		if w.ctx.Err() != nil {
			return nil
		} else if more, err = u.widen(u.engine.ctx, free); err != nil {
			return u.fail(err) // which reaches w through its context
		}
		return nil
	})
	w.exhausted = !more
	return more
}

// look returns the other servers' stakes, apart by whether they are making progress.
func (u *upload) look(ctx context.Context) (moving, stalled []catalog.Stake, err error) {
	stakes, err := u.engine.catalog.Stakes(ctx, u.id)
	u.mu.Lock()
	defer u.mu.Unlock()
	seen := map[string]sighting{}
	for _, s := range stakes {
		if s.ID == u.stake.id || s.Ranges.Empty() {
			continue
		}
		last, known := u.sightings[s.ID]
		if !known || last.beats != s.Beats {
			last = sighting{s.Beats, time.Now()}
		}
		if seen[s.ID] = last; s.Alive && time.Since(last.since) < stalledAfter {
			moving = append(moving, s)
		} else {
			stalled = append(stalled, s)
		}
	}
	u.sightings = seen
	return moving, stalled, err
}

// awaitServers is AwaitOthers where those may be on other servers. It dismisses one that holds it up.
func (w *Writer) awaitServers(ctx context.Context) (more bool, err error) {
	u := w.upload
	for began := time.Now(); ; {
		moving, stalled, err := u.look(ctx)
		if err == nil {
			err = w.refresh()
		}
		if err != nil {
			return false, err
		}
		u.mu.Lock()
		lacking, own := w.lacking(), u.stake.ranges
		u.mu.Unlock()
		if lacking.Empty() {
			return false, nil
		}
		free := lacking.Subtract(own)
		for _, s := range moving {
			free = free.Subtract(s.Ranges)
		}
		if !free.Empty() {
			w.exhausted = false
			return true, u.dismiss(ctx, slices.DeleteFunc(stalled, func(s catalog.Stake) bool { return s.Ranges.Intersect(free).Empty() }))
		}
		if time.Since(began) >= lease.Patience && !lacking.Intersect(own).Empty() {
			w.lease.LosePatience()
			return true, nil
		}
		if err := sleep(ctx, catalog.PollEvery); err != nil {
			return false, err
		}
	}
}

func (w *Writer) refresh() error {
	u := w.upload
	if err := u.syncing.lock(w.ctx); err != nil {
		return err
	}
	defer u.syncing.unlock()
	return u.refresh(w.ctx)
}

// dismiss ends other servers' stakes.
func (u *upload) dismiss(ctx context.Context, stakes []catalog.Stake) error {
	if err := u.askToLeave(ctx, stakes); err != nil {
		return err
	}
	var err error
	for _, s := range stakes {
		err = errors.Join(err, u.engine.catalog.DropStake(ctx, s.ID))
	}
	return err
}

// awaitElsewhere lets other servers receive the bytes that are on their way to them.
func (u *upload) awaitElsewhere(ctx context.Context) error {
	for u.engine.catalog.Shared() {
		moving, _, err := u.look(ctx)
		if err != nil || len(moving) == 0 {
			return err
		}
		record, err := u.engine.Transfer(ctx, u.id)
		if err != nil {
			return err
		}
		if !slices.ContainsFunc(moving, func(s catalog.Stake) bool { return !s.Ranges.Intersect(record.Missing()).Empty() }) {
			return nil
		} else if err := sleep(ctx, catalog.PollEvery); err != nil {
			return err
		}
	}
	return nil
}

// isBusy reports whether other servers should know that this one is making progress, although
// it may have nothing to record. The caller holds mu.
func (u *upload) isBusy() bool {
	return u.stake.id != "" && (u.unsynced > 0 || len(u.writing) > 0 || u.written.Gaps(ranges.Range{End: u.record.Size}).Intersect(u.stake.ranges).Empty() && u.record.Size >= 0)
}
