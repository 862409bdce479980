package transfer

import (
	"context"
	"sync"
	"time"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/lease"
	"github.com/haul/haul/storage"
)

// An upload is the state of a transfer that is in use, shared by everyone who uses it.
// Only the catalog's record lasts: after any doubt, the rest is dropped and loaded again.
//
// Its locks are taken in the order writing, syncing, mu.
type upload struct {
	engine *Engine
	id     string
	users  int // guarded by engine.mu
	idle   chan struct{}
	due    chan struct{} // asks for a checkpoint

	leases lease.Board

	writing lock // held to write or read staged bytes
	syncing lock // held to checkpoint
	// staged is nil unless loaded. Changing it takes both locks.
	staged  storage.Upload
	hashers map[int64]*blockhash.Hasher // of begun blocks; guarded by writing
	// foreign is what other servers have made durable, and staged does not hold. Changing it takes syncing.
	foreign  ranges.Set
	promised int64 // disk space for bytes yet to come; guarded by writing

	mu        sync.Mutex
	record    catalog.Transfer          // its Ranges are what is durable
	written   ranges.Set                // durable or not
	values    map[int64]blockhash.Value // not recorded yet
	unsynced  int64                     // bytes written since the last finished checkpoint began
	fault     error                     // makes staged unusable
	stake     stake
	sightings map[string]sighting // of other servers' stakes
	// stallSince is when written was first seen to have stallAt bytes.
	stallAt    int64
	stallSince time.Time
	writers    map[*Writer]struct{}
	changed    chan struct{} // closed by announce
}

// use returns the shared state of an upload. The caller must release it.
func (e *Engine) use(id string) *upload {
	e.mu.Lock()
	defer e.mu.Unlock()
	u := e.uploads[id]
	if u == nil {
		u = &upload{
			engine: e, id: id, idle: make(chan struct{}), due: make(chan struct{}, 1),
			writing: make(lock, 1), syncing: make(lock, 1), writers: map[*Writer]struct{}{}, stallSince: time.Now(),
		}
		e.uploads[id] = u
		go u.checkpointWhileUsed()
	}
	u.users++
	return u
}

// release ends one use. The last one makes everything durable and frees the upload.
func (u *upload) release() {
	if u.leaveToOthers() {
		return
	}
	// The upload stays listed meanwhile, so that a newcomer cannot stage its content twice.
	_ = u.exclusively(context.Background(), func() error {
		if u.leaveToOthers() {
			return nil
		}
		e := u.engine
		if err := u.settle(); err != nil && e.ctx.Err() == nil {
			e.log.Error("last checkpoint failed", "transfer", u.id, "error", err)
		}
		u.unload()
		u.dropStake()
		e.mu.Lock()
		defer e.mu.Unlock()
		if u.users--; u.users == 0 {
			delete(e.uploads, u.id)
			close(u.idle)
		}
		return nil
	})
}

// leaveToOthers ends one use, unless it is the last.
func (u *upload) leaveToOthers() bool {
	u.engine.mu.Lock()
	defer u.engine.mu.Unlock()
	if u.users == 1 {
		return false
	}
	u.users--
	return true
}

// exclusively runs f while nothing else writes or checkpoints.
func (u *upload) exclusively(ctx context.Context, f func() error) error {
	if err := u.writing.lock(ctx); err != nil {
		return err
	}
	defer u.writing.unlock()
	if err := u.syncing.lock(ctx); err != nil {
		return err
	}
	defer u.syncing.unlock()
	return f()
}

// state returns the record, and what is written.
func (u *upload) state() (catalog.Transfer, ranges.Set) {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.record, u.written
}

// usable reports whether staged may be used. The caller holds either lock.
func (u *upload) usable() bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.staged != nil && u.fault == nil
}

// fail gives up on everything since the last checkpoint, and returns err.
// A failed sync cannot be tried again: the system may have dropped the bytes.
func (u *upload) fail(err error) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.fault = err
	u.fence(err)
	return err
}

// fence ends every writer with the given cause. The caller holds mu.
func (u *upload) fence(cause error) {
	for w := range u.writers {
		w.cancel(cause)
		w.lease.Leave()
	}
	clear(u.writers)
	u.announce()
}

// announce wakes whoever waits for a checkpoint or a writer. The caller holds mu.
func (u *upload) announce() {
	if u.changed != nil {
		close(u.changed)
		u.changed = nil
	}
}

// await waits until ready, which it calls with mu held, returns true.
func (u *upload) await(ctx context.Context, ready func() bool) error {
	for {
		u.mu.Lock()
		if ready() {
			u.mu.Unlock()
			return nil
		}
		if u.changed == nil {
			u.changed = make(chan struct{})
		}
		changed := u.changed
		u.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// receiving reports whether a writer may have bytes in flight. The caller holds mu.
func (u *upload) receiving() bool {
	for w := range u.writers {
		if w.running {
			return true
		}
	}
	return false
}
