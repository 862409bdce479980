package transfer

import (
	"context"
	"errors"
	"fmt"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/storage"
)

// load makes the upload usable, unless it is finished. The caller holds both locks.
func (u *upload) load() error { return u.open(u.engine.ctx, false) }

// open is load. If the upload needs a stake, sole says whether to take it from the other servers.
func (u *upload) open(ctx context.Context, sole bool) error {
	if u.usable() {
		return nil
	}
	if u.staged != nil { // it has failed
		u.unload()
		u.dropStake()
	}
	e := u.engine
	record, err := e.Transfer(e.ctx, u.id)
	if err != nil {
		return err
	}
	if record.Direction != control.Upload {
		return control.Errorf(control.CodeInvalidRequest, "transfer %s is a download, not an upload", u.id)
	}
	if e.catalog.Shared() && !record.Finished && u.currentStake().id == "" {
		if !record.Resumable {
			return control.Errorf(control.CodeInvalidRequest, "transfer %s cannot be resumed; send the file again", u.id)
		}
		if err := u.takeStake(ctx, sole); err != nil && !errors.Is(err, catalog.ErrNotFound) {
			return err
		}
		if record, err = e.Transfer(e.ctx, u.id); err != nil { // as the others have left it
			return err
		}
	}
	if record.Finished {
		u.reset(record)
		return nil
	}
	notes, err := e.catalog.Notes(e.ctx, record.Content)
	if err != nil {
		return err
	}
	return u.stage(record, storage.Spec{Notes: notes})
}

// stage opens the record's content, and makes the record agree with what storage really holds.
func (u *upload) stage(record catalog.Transfer, spec storage.Spec) error {
	e, own := u.engine, u.currentStake()
	spec.Key, spec.Size, spec.Durable = record.Content, record.Size, record.Ranges
	if record.Stake = own.id; own.id != "" && record.Resumable {
		spec.Joined, spec.Fence = !own.sole, func(ctx context.Context) error { return e.catalog.CheckStake(ctx, own.id) }
	}
	staged, err := e.storage.Stage(e.ctx, spec)
	if errors.Is(err, storage.ErrSpoiled) && !spec.Joined {
		content := catalog.NewID()
		if err := e.catalog.ReplaceContent(e.ctx, record, content); err != nil {
			return err
		}
		record.Content, record.Ranges = content, ranges.Set{}
		return u.stage(record, storage.Spec{New: true})
	} else if err != nil {
		return fmt.Errorf("stage transfer %s: %w", u.id, err)
	}
	if !spec.Joined {
		if record, err = u.reconcile(record, staged, spec); err != nil {
			return errors.Join(err, staged.Close())
		}
	}
	u.staged, u.hashers, u.foreign = staged, map[int64]*blockhash.Hasher{}, record.Ranges.Subtract(staged.Held())
	u.reset(record)
	return nil
}

// reconcile records what staging has found to be lost, and what other servers need in order to join.
func (u *upload) reconcile(record catalog.Transfer, staged storage.Upload, spec storage.Spec) (catalog.Transfer, error) {
	e := u.engine
	if held := staged.Held(); !held.Equal(record.Ranges) {
		e.log.Info("storage could not keep some ranges, which are missing again", "transfer", u.id, "bytes", record.Ranges.Len()-held.Len())
		record.Ranges = held
		if err := e.catalog.ReviseUpload(e.ctx, record); err != nil {
			return record, err
		}
	}
	if spec.Fence == nil {
		return record, nil
	}
	synced, err := staged.Sync(e.ctx, record.Ranges)
	if err == nil && len(synced.Notes) > 0 {
		_, err = e.catalog.Checkpoint(e.ctx, record, catalog.Checkpoint{Ranges: record.Ranges, Notes: synced.Notes})
	}
	return record, err
}

func (u *upload) reset(record catalog.Transfer) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.record, u.written, u.values, u.unsynced, u.fault = record, record.Ranges, map[int64]blockhash.Value{}, 0, nil
	u.announce()
}

// unload forgets whatever is not recorded. The caller holds both locks.
func (u *upload) unload() {
	if u.staged == nil {
		return
	}
	if err := u.staged.Close(); err != nil {
		u.engine.log.Error("closing an upload failed", "transfer", u.id, "error", err)
	}
	u.staged, u.hashers = nil, nil
	u.setPromised(0)
}
