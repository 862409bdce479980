package transfer

import (
	"context"
	"slices"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/names"
	"github.com/haul/haul/storage"
)

// MaxKey is the limit, in bytes, on the key that finds a transfer again.
const MaxKey = 1024

// A Match says which unfinished transfer an upload may resume.
type Match int

const (
	// MatchNone always begins a new transfer, for a sender that cannot resume or verify.
	MatchNone Match = iota
	// MatchID always begins a new transfer, which only its id can resume.
	MatchID
	// MatchKey resumes the transfer with the same owner, name, key and size.
	MatchKey
	// MatchKeyAnySize also resumes one of another known size, keeping the blocks that both have.
	MatchKeyAnySize
)

// An Upload describes what a sender is about to send.
type Upload struct {
	// Owner is the sender's credential, and Account the token behind that.
	Owner, Account string
	Name           string
	Size           int64
	MTime          time.Time
	// Lifetime, unless 0, is how long the file is kept.
	Lifetime   time.Duration
	Executable bool
	// Keep, unless 0, is how many of the name's newest versions the commit leaves.
	Keep int64
	// Annotation is whatever the door wants kept with a new transfer.
	Annotation string
	Key        string
	Match      Match
	// Transfer, if set, is the transfer to resume, and the fields above do not count.
	Transfer string
	// Join, with Transfer, adds a Writer and fences none.
	Join bool
	// Within, if not empty, is all that the Writer asks its sender for.
	Within ranges.Set
}

func (spec Upload) record() catalog.Transfer {
	return catalog.Transfer{
		ID: catalog.NewID(), Direction: control.Upload, Owner: spec.Owner, Account: spec.Account, Name: spec.Name, Key: spec.Key, Resumable: spec.Match != MatchNone,
		Size: spec.Size, MTime: spec.MTime.UTC(), Lifetime: spec.Lifetime, Annotation: spec.Annotation, Content: catalog.NewID(),
		Executable: spec.Executable, Keep: spec.Keep,
	}
}

// Republish stores the content of an existing file as spec describes, without its bytes being sent or copied.
func (e *Engine) Republish(ctx context.Context, source catalog.File, spec Upload) (catalog.File, error) {
	if err := e.checkUpload(spec); err != nil {
		return catalog.File{}, err
	}
	f, err := e.catalog.Republish(ctx, source.ID, spec.record())
	if err == nil {
		e.noteStored(f)
	}
	return f, notFound(err, "the file %q was just removed", source.Name)
}

var errSuperseded = control.Errorf(control.CodeSuperseded, "another connection took this upload over; is the same command running twice?")

// Put begins or resumes an upload, and fences any former Writer of it. The Writer
// outlives ctx, and must be closed. If the transfer is finished, it takes no bytes.
func (e *Engine) Put(ctx context.Context, spec Upload) (*Writer, error) {
	byID := spec.Transfer != ""
	u, created, err := e.findOrCreate(ctx, spec)
	if err != nil {
		return nil, err
	}
	joins := byID && spec.Join
	if !joins {
		u.mu.Lock()
		u.fence(errSuperseded) // before waiting, since a former writer may be holding a lock
		u.mu.Unlock()
	}

	w := &Writer{upload: u, within: spec.Within, joined: joins, lease: u.leases.Join(), durable: make(chan ranges.Set, 1)}
	w.ctx, w.cancel = context.WithCancelCause(e.ctx)
	err = u.exclusively(ctx, func() error {
		var err error
		if joins {
			err = u.load()
		} else if err = u.prepare(ctx, created); err == nil && !byID {
			err = u.adopt(spec)
		}
		if err != nil {
			return err
		}
		if record, written := u.state(); !record.Finished {
			if err := u.promise(record.Reserved - written.Len()); err != nil {
				return err
			}
		}
		u.mu.Lock()
		defer u.mu.Unlock()
		if !joins {
			u.fence(errSuperseded)
		}
		if w.record = u.record; w.record.Finished {
			w.cancel(ErrCommitted)
		} else {
			u.writers[w] = struct{}{}
		}
		return nil
	})
	if err == nil && w.record.Finished && !byID {
		// It was committed between being found and being locked, perhaps with other content.
		w.Close()
		return e.Put(ctx, spec)
	}
	if err != nil {
		w.Close()
		if created != nil {
			_ = e.deleteIdle(e.ctx, *created) // not if another connection has found it meanwhile; else it expires
			e.SweepSoon()
		}
		return nil, err
	}
	return w, nil
}

// findOrCreate returns the upload that spec means, in use, and its record if that is new.
func (e *Engine) findOrCreate(ctx context.Context, spec Upload) (u *upload, created *catalog.Transfer, err error) {
	if spec.Transfer != "" {
		return e.use(spec.Transfer), nil, nil
	}
	if err := e.checkUpload(spec); err != nil {
		return nil, nil, err
	}
	if spec.Match == MatchID {
		spec.Key = catalog.NewID()
	}
	record := spec.record()
	if spec.Match >= MatchKey {
		unlock, err := e.finding.lock(ctx, [...]string{control.Upload, spec.Owner, spec.Name, spec.Key})
		if err != nil {
			return nil, nil, err
		}
		defer unlock()
		found, err := e.catalog.Resumable(ctx, record)
		if err != nil {
			return nil, nil, err
		}
		i := slices.IndexFunc(found, func(t catalog.Transfer) bool { return t.Size == spec.Size })
		if i < 0 && spec.Match == MatchKeyAnySize && spec.Size >= 0 {
			i = slices.IndexFunc(found, func(t catalog.Transfer) bool { return t.Size >= 0 })
		}
		if i >= 0 {
			return e.use(found[i].ID), nil, nil
		}
	}
	// It is in use before anyone can find it, so that prepare sees what they did to it.
	if u = e.use(record.ID); e.catalog.Shared() {
		record.Stake = catalog.NewID()
	}
	if record, err = e.create(ctx, record); err != nil {
		u.release()
		return nil, nil, err
	}
	return u, &record, nil
}

func (e *Engine) checkUpload(spec Upload) error {
	switch {
	case spec.Size < control.UnknownSize:
		return control.Errorf(control.CodeInvalidRequest, "size %d is invalid; give the length, or -1 if it is unknown", spec.Size)
	case spec.Keep < 0:
		return control.Errorf(control.CodeInvalidRequest, "keep is the number of versions to leave, or 0 for all")
	case spec.Size > e.config.MaxSize:
		return tooLarge(e.config.MaxSize)
	}
	if err := checkKey(spec.Key); err != nil {
		return err
	}
	return names.Check(spec.Name)
}

func checkKey(key string) error {
	if len(key) > MaxKey || slices.Contains([]byte(key), 0) {
		return control.Errorf(control.CodeInvalidRequest, "a key is at most %d bytes of text without NUL; send a hash of it", MaxKey)
	}
	return nil
}

// prepare loads the upload, and makes what former writers sent durable, so that it
// is not reported as missing. The caller holds both locks.
func (u *upload) prepare(ctx context.Context, created *catalog.Transfer) error {
	u.mu.Lock()
	untouched := u.record.ID == "" && u.fault == nil
	u.mu.Unlock()
	if created != nil && untouched {
		u.setStake(stake{id: created.Stake, sole: true})
		return u.stage(*created, storage.Spec{New: true})
	}
	_ = u.settle() // after a failure, load starts from the last checkpoint
	return u.seize(ctx)
}

// adopt gives a resumed upload the size, and all else about its file, that its sender gives now.
func (u *upload) adopt(spec Upload) error {
	record, _ := u.state()
	same := record.Size == spec.Size && record.Lifetime == spec.Lifetime && record.Executable == spec.Executable && record.Keep == spec.Keep
	if record.Finished || same && (spec.MTime.IsZero() || record.MTime.Equal(spec.MTime)) {
		return nil
	}
	if record.Size != spec.Size {
		if _, err := u.engine.catalog.Reserve(u.engine.ctx, u.id, spec.Size, spec.Size); err != nil {
			return transferError(err, u.id)
		}
		if record.Size == 0 && record.Stake != "" { // another server may yet write the empty object
			if err := u.engine.catalog.ReplaceContent(u.engine.ctx, record, catalog.NewID()); err != nil {
				return u.fail(err)
			}
		}
		// The last block of the shorter file has another value in the longer one.
		shared := (blockhash.Count(min(record.Size, spec.Size)) - 1) * blockhash.Size
		record.Size, record.Ranges = spec.Size, record.Ranges.Intersect(ranges.Span(0, shared))
	}
	record.MTime, record.Lifetime, record.Executable, record.Keep = spec.MTime.UTC(), spec.Lifetime, spec.Executable, spec.Keep
	return u.revise(record)
}

// revise replaces the record of a settled upload, and stages it anew. The caller holds both locks.
func (u *upload) revise(record catalog.Transfer) error {
	if err := u.engine.catalog.ReviseUpload(u.engine.ctx, record); err != nil {
		return u.fail(transferError(err, u.id))
	}
	u.unload()
	if err := u.load(); err != nil {
		return u.fail(err)
	}
	return nil
}

// Discard makes ranges of an upload missing again, and returns all that is missing.
// That can be more than was asked for, where the backend cannot keep part of a piece.
func (e *Engine) Discard(ctx context.Context, id string, discarded ranges.Set) (missing ranges.Set, err error) {
	u := e.use(id)
	defer u.release()
	err = u.exclusively(ctx, func() error {
		if err := u.prepare(ctx, nil); err != nil {
			return err
		}
		record, before := u.state()
		if record.Finished {
			return control.Errorf(control.CodeInvalidRequest, "transfer %s is committed, and cannot change; put the file again", id)
		}
		record.Ranges = record.Ranges.Subtract(discarded)
		if err := e.checkRanges(record.Ranges); err != nil {
			return err
		}
		if err := u.revise(record); err != nil {
			return err
		}
		u.setPromised(max(record.Reserved-record.Ranges.Len(), 0))
		u.mu.Lock()
		defer u.mu.Unlock()
		u.leases.Forget(before.Subtract(u.written))
		missing = u.record.Missing()
		return nil
	})
	return missing, err
}

func (e *Engine) checkRanges(set ranges.Set) error {
	if set.Count() > e.config.MaxFragments {
		return control.Errorf(control.CodeLimitExceeded, "the transfer would have %d separate ranges, over the limit of %d; send fewer, larger ones", set.Count(), e.config.MaxFragments)
	}
	return nil
}

// Abort deletes an unfinished transfer, and frees what it stored.
func (e *Engine) Abort(ctx context.Context, id string) error {
	u := e.use(id)
	defer u.release()
	u.mu.Lock()
	u.fence(errAborted)
	u.mu.Unlock()
	return u.exclusively(ctx, func() error {
		record, err := e.Transfer(e.ctx, id)
		if err != nil {
			return err
		}
		if record.Finished && record.Direction == control.Upload {
			return control.Errorf(control.CodeInvalidRequest, "transfer %s is committed; remove its file instead", id)
		}
		defer e.SweepSoon()
		return u.delete(func() error { return e.catalog.DeleteTransfer(e.ctx, id) })
	})
}

var errAborted = control.Errorf(control.CodeCanceled, "the transfer was aborted")

// delete ends the upload's writers, and has its record deleted. The caller holds both locks.
func (u *upload) delete(record func() error) error {
	_ = u.fail(errAborted)
	u.unload()
	return transferError(record(), u.id)
}
