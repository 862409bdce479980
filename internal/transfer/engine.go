// Package transfer is the one engine behind every door: it knows what a transfer
// lacks, receives bytes, makes them durable, publishes files and expires what is idle.
// It trusts its callers; package access decides who may call it.
package transfer

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/batch"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/storage"
)

// Defaults for [Config].
const (
	DefaultMaxSize      = 5 << 40
	DefaultMaxFragments = 1 << 14
	DefaultIdleExpiry   = 7 * 24 * time.Hour
	DefaultMaxOpen      = 10_000
	DefaultStallTimeout = 10 * time.Minute
	DefaultMinFree      = 64 << 20
	DefaultSweepEvery   = time.Minute
)

// Config holds the engine's limits. A field left zero has its default.
type Config struct {
	// MaxSize is the limit on a file's size.
	MaxSize int64
	// MaxFragments is the limit on the separate ranges of one transfer.
	MaxFragments int
	// MaxOpen is the limit on one owner's unfinished transfers in each direction.
	MaxOpen int
	// StallTimeout is how long a sender that has begun may send nothing. Its transfer stays.
	StallTimeout time.Duration
	// MinFree is the disk space that uploads leave free, for the catalog and the system.
	MinFree int64
	// IdleExpiry is how long an unfinished transfer is kept without progress.
	IdleExpiry time.Duration
	// SweepEvery is the time between sweeps for what has expired.
	SweepEvery time.Duration
}

// An Engine moves bytes between doors and a storage backend. It is safe for concurrent use.
type Engine struct {
	catalog *catalog.Catalog
	storage storage.Backend
	log     *slog.Logger
	config  Config

	// ctx bounds the work that must go on when the request that began it ends.
	ctx        context.Context
	cancel     context.CancelFunc
	background sync.WaitGroup
	sweepSoon  chan struct{}

	space    sync.Mutex   // held to promise space
	promised atomic.Int64 // the sum over uploads

	received, sent, stored atomic.Int64

	finding keyedLock // makes finding a transfer by its key, or else creating it, one step

	neighbours neighbours
	announcing batch.Runner[string] // the keys of stores

	// purging keeps a file from being purged between being looked up and being pinned.
	purging sync.RWMutex

	mu      sync.Mutex
	uploads map[string]*upload // those in use, by transfer id
	pins    map[string]int     // open readers, by file id
}

// New starts an engine.
func New(cat *catalog.Catalog, backend storage.Backend, log *slog.Logger, config Config) *Engine {
	config.MaxSize = min(cmp.Or(config.MaxSize, DefaultMaxSize), control.MaxOffset)
	config.MaxFragments = cmp.Or(config.MaxFragments, DefaultMaxFragments)
	config.MaxOpen = cmp.Or(config.MaxOpen, DefaultMaxOpen)
	config.StallTimeout = cmp.Or(config.StallTimeout, DefaultStallTimeout)
	config.MinFree = cmp.Or(config.MinFree, DefaultMinFree)
	config.IdleExpiry = cmp.Or(config.IdleExpiry, DefaultIdleExpiry)
	config.SweepEvery = cmp.Or(config.SweepEvery, DefaultSweepEvery)
	e := &Engine{
		catalog: cat, storage: backend, log: log, config: config,
		sweepSoon: make(chan struct{}, 1), uploads: map[string]*upload{}, pins: map[string]int{},
	}
	e.ctx, e.cancel = context.WithCancel(context.Background())
	e.background.Go(e.sweepForever)
	if cat.Shared() {
		e.background.Go(e.tendStakes)
	}
	return e
}

// Close interrupts what is still waiting for storage, and stops the engine.
// To lose nothing that was received, close every Writer first.
func (e *Engine) Close() {
	e.cancel()
	e.background.Wait()
}

// Explain turns any error from the engine into one for a client. The details
// of a fault on the server go to the log instead, since they name its paths.
func (e *Engine) Explain(err error) *control.Error {
	if known, ok := errors.AsType[*control.Error](err); ok {
		return known
	}
	if over, ok := errors.AsType[*catalog.QuotaError](err); ok {
		return quotaExceeded(over)
	}
	if errors.Is(err, catalog.ErrFenced) {
		return errMoved
	}
	if errors.Is(err, context.Canceled) {
		return control.Errorf(control.CodeUnavailable, "the server is stopping; try again")
	}
	if errors.Is(err, storage.ErrTooLarge) {
		return control.Errorf(control.CodeTooLarge, "%v", err)
	}
	e.log.Error("request failed", "error", err)
	switch {
	case errors.Is(err, storage.ErrNoSpace), catalog.IsFull(err):
		return control.Errorf(control.CodeNoSpace, "the server's storage is full; once there is room, the transfer resumes where it stopped")
	case errors.Is(err, storage.ErrNotFound):
		return control.Errorf(control.CodeDamaged, "the file's content is missing from the server's storage; upload it again")
	}
	return control.Errorf(control.CodeUnavailable, "the server's storage or catalog failed, and its log says how; try again")
}

// notFound gives the catalog's ErrNotFound a message for clients.
func notFound(err error, format string, args ...any) error {
	if errors.Is(err, catalog.ErrNotFound) {
		return control.Errorf(control.CodeNotFound, format, args...)
	}
	return err
}

// NoTransfer is the error for a transfer that does not exist, or that the caller may not know of.
func NoTransfer(id string) error {
	return control.Errorf(control.CodeNotFound, "there is no transfer %.40q; it may have expired or been aborted", id)
}

func transferError(err error, id string) error {
	if errors.Is(err, catalog.ErrNotFound) {
		return NoTransfer(id)
	}
	return err
}

func (e *Engine) create(ctx context.Context, t catalog.Transfer) (catalog.Transfer, error) {
	t, err := e.catalog.CreateTransfer(ctx, t, e.config.MaxOpen)
	if errors.Is(err, catalog.ErrTooMany) {
		err = control.Errorf(control.CodeLimitExceeded, "this token or link has %d unfinished %ss; finish or abort some", e.config.MaxOpen, t.Direction)
	}
	return t, err
}

// Transfer returns a transfer's record.
func (e *Engine) Transfer(ctx context.Context, id string) (catalog.Transfer, error) {
	t, err := e.catalog.Transfer(ctx, id)
	return t, transferError(err, id)
}

// Describe returns what clients see of a transfer.
func (e *Engine) Describe(t catalog.Transfer) control.Transfer {
	return control.Transfer{
		ID: t.ID, Direction: t.Direction, Name: t.Name, File: t.File, Size: t.Size,
		Done: t.Ranges.Len(), Missing: t.Missing(),
		Created: t.Created, Updated: t.Updated, Expires: t.Updated.Add(e.config.IdleExpiry),
	}
}

// Counts are what an engine has done since it started.
type Counts struct {
	// Received and Sent are bytes of content.
	Received, Sent int64
	// Stored is files.
	Stored int64
}

// Counts returns the engine's counts.
func (e *Engine) Counts() Counts {
	return Counts{Received: e.received.Load(), Sent: e.sent.Load(), Stored: e.stored.Load()}
}

// MaxSize returns the limit on a file's size.
func (e *Engine) MaxSize() int64 { return e.config.MaxSize }

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
