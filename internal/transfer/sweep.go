package transfer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/catalog"
)

const (
	// sweepPage keeps each of a sweep's writes short, so that transfers do not wait for it.
	sweepPage = 256
	// strandedAfter is how long an upload that cannot resume is kept idle. Only a crash leaves one behind.
	strandedAfter = time.Hour
	// EventRetention is how long events can be replayed.
	EventRetention = 7 * 24 * time.Hour
	// credentialRetention is how long a dead link can say why it is dead.
	credentialRetention = 30 * 24 * time.Hour
	// downloadGrace is how long a removed file waits for an interrupted download to come back.
	downloadGrace = 15 * time.Minute
)

func (e *Engine) sweepForever() {
	tick := time.NewTicker(e.config.SweepEvery)
	defer tick.Stop()
	for {
		if err := e.Sweep(e.ctx); err != nil && e.ctx.Err() == nil {
			e.log.Error("sweep failed", "error", err)
		}
		select {
		case <-tick.C:
		case <-e.sweepSoon:
		case <-e.ctx.Done():
			return
		}
	}
}

// Sweep deletes idle transfers, and removed or expired files that nobody is reading,
// and frees their storage. The engine calls it by itself. Of several servers, one does it for all.
func (e *Engine) Sweep(ctx context.Context) error {
	if mine, err := e.catalog.Claim(ctx, "sweep"); !mine {
		return err
	}
	now := time.Now()
	if e.hasRoom() {
		e.catalog.KeepBallast()
	}
	return errors.Join(e.catalog.ForgetServers(),
		untilDone(func() (int64, error) { return e.catalog.ExpireFiles(ctx, sweepPage) }),
		e.expireTransfers(ctx), e.purgeFiles(ctx), e.catalog.ExpirePending(ctx, now.Add(-strandedAfter)), e.emptyTrash(ctx),
		untilDone(func() (int64, error) { return e.catalog.ForgetFinished(ctx, now.Add(-e.config.IdleExpiry), sweepPage) }),
		untilDone(func() (int64, error) {
			return e.catalog.ForgetCredentials(ctx, now.Add(-credentialRetention), sweepPage)
		}),
		untilDone(func() (int64, error) { return e.catalog.ForgetEvents(ctx, now.Add(-EventRetention), sweepPage) }))
}

// SweepSoon asks for a sweep, without waiting for it.
func (e *Engine) SweepSoon() { signal(e.sweepSoon) }

// untilDone repeats a step that handles up to sweepPage items, and counts them.
func untilDone(step func() (int64, error)) error {
	for {
		if n, err := step(); err != nil || n < sweepPage {
			return err
		}
	}
}

// eachPage passes pages of items to handle, each fetched after the key of the last item so far.
// A page that fails does not stop the later ones.
func eachPage[T any](ctx context.Context, fetch func(after string) ([]T, error), key func(T) string, handle func([]T) error) error {
	var failure error
	for after := ""; ctx.Err() == nil; {
		page, err := fetch(after)
		if err != nil || len(page) == 0 {
			return errors.Join(failure, err)
		}
		after = key(page[len(page)-1])
		if err := handle(page); err != nil {
			failure = err
		}
	}
	return context.Cause(ctx)
}

func (e *Engine) expireTransfers(ctx context.Context) error {
	deadline := time.Now().Add(-e.config.IdleExpiry)
	return eachPage(ctx,
		func(after string) ([]catalog.Transfer, error) {
			return e.catalog.IdleTransfers(ctx, deadline, time.Now().Add(-strandedAfter), after, sweepPage)
		},
		func(t catalog.Transfer) string { return t.ID },
		func(page []catalog.Transfer) error {
			for _, t := range page {
				if err := e.deleteIdle(ctx, t); err == nil {
					e.log.Info("transfer expired", "transfer", t.ID, "name", t.Name)
				} else if !errors.Is(err, errInUse) && control.CodeOf(err) != control.CodeNotFound {
					return err
				}
			}
			return nil
		})
}

var errInUse = errors.New("the transfer is in use")

// deleteIdle deletes a transfer, unless it is in use or has changed since the record was read.
func (e *Engine) deleteIdle(ctx context.Context, idle catalog.Transfer) error {
	id := idle.ID
	u := e.use(id)
	defer u.release()
	return u.exclusively(ctx, func() error {
		e.mu.Lock()
		read := e.pins[idle.File] > 0
		e.mu.Unlock()
		if read || e.isActive(ctx, id, 1) {
			return errInUse
		}
		return u.delete(func() error { return e.catalog.DeleteIdleTransfer(ctx, id, idle.Updated) })
	})
}

func (e *Engine) purgeFiles(ctx context.Context) error {
	idleSince := time.Now().Add(-downloadGrace)
	return eachPage(ctx,
		func(after string) ([]catalog.File, error) {
			return e.catalog.GoneFiles(ctx, idleSince, after, sweepPage)
		},
		func(f catalog.File) string { return f.ID },
		func(page []catalog.File) error {
			e.purging.Lock()
			defer e.purging.Unlock()
			e.mu.Lock()
			page = slices.DeleteFunc(page, func(f catalog.File) bool { return e.pins[f.ID] > 0 })
			e.mu.Unlock()
			return e.catalog.PurgeFiles(ctx, page)
		})
}

func (e *Engine) emptyTrash(ctx context.Context) error {
	return eachPage(ctx,
		func(after string) ([]string, error) { return e.catalog.Trash(ctx, after, sweepPage) },
		func(key string) string { return key },
		func(page []string) error {
			var failure error
			deleted := slices.DeleteFunc(page, func(key string) bool {
				err := e.storage.Delete(ctx, key)
				if err != nil {
					failure = fmt.Errorf("delete content %s: %w", key, err)
				}
				return err != nil
			})
			return errors.Join(failure, e.catalog.ForgetTrash(ctx, deleted))
		})
}
