package transfer

import (
	"fmt"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/catalog"
)

// A crash costs the bytes since the last checkpoint: at most a second's or maxUnsynced.
// Checkpoints begin at half of each, so that receiving goes on while the disk works.
const (
	checkpointEvery = 500 * time.Millisecond
	checkpointBytes = 32 << 20
	maxUnsynced     = 64 << 20
	// The sender of a stream holds each byte in memory until it is durable.
	streamCheckpointBytes = 8 << 20
)

func (u *upload) checkpointWhileUsed() {
	tick := time.NewTicker(checkpointEvery)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
			u.fenceStalled()
		case <-u.due:
		case <-u.idle:
			return
		}
		if u.syncing.lock(u.engine.ctx) != nil {
			return
		}
		// A failure reaches the writers through their contexts.
		if u.tailIsAwaited() {
			_ = u.settle()
		} else {
			_ = u.checkpoint()
		}
		u.syncing.unlock()
	}
}

// fenceStalled ends the writers if they have begun and nothing has come for too long,
// unless it is storage that holds them up. What they sent stays, for them to resume.
func (u *upload) fenceStalled() {
	u.mu.Lock()
	defer u.mu.Unlock()
	limit := u.engine.config.StallTimeout
	if !u.receiving() || u.unsynced > 0 || len(u.writing) > 0 || u.written.Len() != u.stallAt {
		u.stallAt, u.stallSince = u.written.Len(), time.Now()
	} else if time.Since(u.stallSince) >= limit {
		u.fence(&control.Error{Code: control.CodeLimitExceeded, Retry: true, Message: fmt.Sprintf("the upload sent nothing for %v; put it again to resume", limit)})
	}
}

// tailIsAwaited reports whether it is worth making durable what the backend would rather add to first.
func (u *upload) tailIsAwaited() bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return !u.receiving() || u.record.Size == control.UnknownSize && u.written.Len()-u.record.Ranges.Len() >= streamCheckpointBytes
}

// noteWritten counts new bytes towards the next checkpoint. The caller holds mu.
func (u *upload) noteWritten(n int64) {
	step := int64(checkpointBytes)
	if u.record.Size == control.UnknownSize {
		step = streamCheckpointBytes
	}
	before := u.written.Len() - n
	if u.unsynced += n; before/step != (before+n)/step {
		signal(u.due)
	}
}

// behind reports whether there is anything to make durable. The caller holds syncing.
func (u *upload) behind() bool {
	record, written := u.state()
	return u.usable() && !written.Equal(record.Ranges)
}

// settle makes everything written so far durable, if anyone could resume from that.
// The caller holds syncing.
func (u *upload) settle() error {
	if record, _ := u.state(); !record.Resumable || !u.behind() {
		return u.checkpoint()
	}
	if err := u.staged.Flush(u.engine.ctx); err != nil {
		return u.fail(fmt.Errorf("flush transfer %s: %w", u.id, err))
	}
	return u.checkpoint()
}

// checkpoint syncs the bytes, then records them, and only then reports them.
// The caller holds syncing.
func (u *upload) checkpoint() error {
	if !u.behind() {
		return nil
	}
	u.mu.Lock()
	record, written, values, covered, busy := u.record, u.written, u.values, u.unsynced, u.isBusy()
	u.values = map[int64]blockhash.Value{}
	u.mu.Unlock()

	synced, err := u.staged.Sync(u.engine.ctx, written)
	if err != nil {
		return u.fail(fmt.Errorf("sync transfer %s: %w", u.id, err))
	}
	durable := synced.Durable
	if !durable.Subtract(record.Ranges).Empty() || len(values) > 0 || len(synced.Notes) > 0 || busy {
		durable, err = u.engine.catalog.Checkpoint(u.engine.ctx, record, catalog.Checkpoint{Ranges: durable, Values: values, Notes: synced.Notes})
		if err != nil {
			return u.fail(transferError(fmt.Errorf("record transfer %s: %w", u.id, err), u.id))
		}
	}

	u.mu.Lock()
	defer u.mu.Unlock()
	u.unsynced -= covered
	u.absorb(durable)
	return nil
}
