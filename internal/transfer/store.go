package transfer

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/storage"
)

// Store publishes a file that is wholly in memory, of at most [control.MaxStore] bytes and with the
// given digest. It makes no transfer, and files that are stored at the same time share their syncs.
func (e *Engine) Store(ctx context.Context, spec Upload, data []byte, want blockhash.Value) (catalog.File, error) {
	spec.Size = int64(len(data))
	if err := e.checkUpload(spec); err != nil {
		return catalog.File{}, err
	}
	if digest := blockhash.Sum(data, 0, spec.Size); digest != want {
		return catalog.File{}, control.Errorf(control.CodeDigestMismatch, "the bytes received have the digest %s, not %s; send them again", digest, want)
	}
	if err := e.promise(0, spec.Size); err != nil {
		return catalog.File{}, err
	}
	defer e.promised.Add(-spec.Size)

	record := spec.record()
	record.Content, record.Created = e.neighbours.next(), time.Now()
	if err := e.announcing.Do(record.Content, func(keys []string) error { return e.catalog.AddPending(e.ctx, keys) }); err != nil {
		return catalog.File{}, err
	}
	f, err := e.storePending(ctx, record, data, want)
	if err != nil {
		_ = e.catalog.DropPending(e.ctx, record.Content) // else it expires
		e.SweepSoon()
		return catalog.File{}, err
	}
	e.received.Add(spec.Size)
	if spec.Keep > 0 {
		e.SweepSoon()
	}
	e.noteStored(f)
	return f, nil
}

// LockStores waits for the owner's other stores to a name, and holds later ones back until unlock.
// One that is repeated after a lost connection then finds the file of the first, and adds no version.
func (e *Engine) LockStores(ctx context.Context, owner, name string) (unlock func(), err error) {
	return e.finding.lock(ctx, [...]string{control.OpStore, owner, name})
}

// StallTimeout returns how long a sender may send nothing.
func (e *Engine) StallTimeout() time.Duration { return e.config.StallTimeout }

func (e *Engine) storePending(ctx context.Context, record catalog.Transfer, data []byte, digest blockhash.Value) (catalog.File, error) {
	if err := putWhole(e.ctx, e.storage, record.Content, data); err != nil {
		return catalog.File{}, fmt.Errorf("store content %s: %w", record.Content, err)
	}
	return e.catalog.PublishPending(ctx, record, digest)
}

func putWhole(ctx context.Context, backend storage.Backend, key string, data []byte) error {
	if putter, ok := backend.(storage.Putter); ok {
		return putter.Put(ctx, key, data)
	}
	staged, err := backend.Stage(ctx, storage.Spec{Key: key, New: true, Size: int64(len(data))})
	if err != nil {
		return err
	}
	if len(data) > 0 {
		err = staged.WriteAt(ctx, data, 0)
	}
	if err == nil {
		err = staged.Finish(ctx, int64(len(data)))
	}
	return errors.Join(err, staged.Close())
}

// neighbours makes keys that begin alike, a run at a time. Files stored together then share
// a folder on disk, and its sync, and the same few pages of the catalog's indexes.
type neighbours struct {
	mu     sync.Mutex
	prefix string
	made   int
}

func (n *neighbours) next() string {
	const run, prefixLen = 512, 4
	key := catalog.NewID()
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.made%run == 0 {
		n.prefix = key[:prefixLen]
	}
	n.made++
	return n.prefix + key[prefixLen:]
}
