package transfer

import (
	"context"
	"fmt"
	"sync"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/lease"
	"github.com/haul/haul/internal/units"
	"github.com/haul/haul/storage"
)

// maxHashers bounds the begun blocks whose hash state is kept. Any other is read back once complete.
const maxHashers = 16

// A Writer is one sender's way into an upload. WriteAt and Want are for one goroutine.
// A later Put of the same transfer fences it: nothing that it writes from then on is stored.
type Writer struct {
	upload  *upload
	record  catalog.Transfer
	ctx     context.Context
	cancel  context.CancelCauseFunc
	durable chan ranges.Set
	closing sync.Once

	within ranges.Set
	joined bool
	lease  *lease.Holder

	exhausted bool // other servers had all that it lacks

	running bool // guarded by upload.mu
}

// Transfer returns the record as it was when the Writer was made.
func (w *Writer) Transfer() catalog.Transfer { return w.record }

// Context ends when the Writer is fenced or closed, or its upload fails. Its cause says why.
func (w *Writer) Context() context.Context { return w.ctx }

// Durable delivers the upload's durable ranges when they grow. A slow reader gets only the latest.
func (w *Writer) Durable() <-chan ranges.Set { return w.durable }

// report is called with upload.mu held.
func (w *Writer) report(durable ranges.Set) {
	select {
	case <-w.durable:
	default:
	}
	w.durable <- durable
}

// Written returns the upload's ranges that have arrived, durable or not.
func (w *Writer) Written() ranges.Set {
	_, written := w.upload.state()
	return written
}

// WriteAt hashes and stores p. Bytes that the upload has already are dropped.
// It waits when checkpoints fall behind.
func (w *Writer) WriteAt(p []byte, offset int64) (int, error) { return w.write(p, offset, nil) }

// write is WriteAt for bytes that, if origin is not nil, the backend has there already.
func (w *Writer) write(p []byte, offset int64, origin *origin) (int, error) {
	u, chunk := w.upload, ranges.Range{Start: offset, End: offset + int64(len(p))}
	if err := w.admit(chunk); err != nil {
		return 0, err
	}
	err := u.await(w.ctx, func() bool {
		w.running = true
		full := u.unsynced > 0 && u.unsynced+chunk.Len() > maxUnsynced
		if full {
			signal(u.due)
		}
		return !full
	})
	if err != nil {
		return 0, err
	}
	if err := u.writing.lock(w.ctx); err != nil {
		return 0, err
	}
	defer u.writing.unlock()
	// Whatever unloads or replaces staged has ended this context first.
	if err := context.Cause(w.ctx); err != nil {
		return 0, err
	}
	if err := u.own(w.ctx, chunk); err != nil {
		return 0, err
	}

	record, written := u.state()
	if limit := u.engine.config.MaxFragments; written.Count() >= limit && written.Add(chunk).Count() > limit {
		return 0, control.Errorf(control.CodeLimitExceeded, "the upload would have over %d separate ranges; fill gaps before opening more", limit)
	}
	if chunk.End > record.Reserved {
		if err := u.reserve(chunk.End, chunk.End+min(chunk.End, maxReserveAhead)); err != nil {
			return 0, err
		}
	}
	for fresh := range written.Gaps(chunk).All() {
		for fresh.Len() > 0 {
			piece := fresh.Intersect(blockhash.Range(fresh.Start/blockhash.Size, record.Size))
			if err := u.store(w.ctx, p[piece.Start-offset:piece.End-offset], piece, record.Size, origin); err != nil {
				if cause := context.Cause(w.ctx); cause != nil {
					return 0, cause
				}
				return 0, u.failWrite(fmt.Errorf("write transfer %s: %w", u.id, err))
			}
			fresh.Start = piece.End
		}
	}
	return len(p), nil
}

// failWrite keeps what it can of the bytes before a failed write, and has the
// next Put stage the content anew. The caller holds writing.
func (u *upload) failWrite(err error) error {
	_ = u.syncing.lock(context.Background()) // cannot fail
	defer u.syncing.unlock()
	_ = u.settle() // err is the cause that matters
	return u.fail(err)
}

func (w *Writer) admit(chunk ranges.Range) error {
	size, limit := w.record.Size, w.upload.engine.config.MaxSize
	switch {
	case chunk.Start < 0 || chunk.End < chunk.Start || size >= 0 && chunk.End > size:
		return control.Errorf(control.CodeInvalidRange, "the bytes %v lie outside the declared size of %d", chunk, size)
	case chunk.End > limit:
		return tooLarge(limit)
	}
	return nil
}

func tooLarge(limit int64) error {
	return control.Errorf(control.CodeTooLarge, "the file is over this server's limit of %s; split it, or raise --max-size", units.FormatSize(limit))
}

// store hashes and writes new bytes that lie within one block. The caller holds writing.
func (u *upload) store(ctx context.Context, p []byte, piece ranges.Range, size int64, origin *origin) error {
	index := piece.Start / blockhash.Size
	block := blockhash.Range(index, size)
	_, written := u.state()
	written = written.Add(piece)

	hasher := u.hashers[index]
	delete(u.hashers, index) // if the write fails, the hasher is ahead of storage
	if hasher == nil {
		hasher = blockhash.NewHasher(index)
	}
	complete := written.Contains(block)
	if complete {
		// What came out of order, or before a restart, is read back: less than one block.
		earlier := stagedReader{ctx, u}
		err := hasher.AddFrom(earlier, piece.Start)
		if err == nil && piece.End < block.End {
			hasher.Add(p)
			err = hasher.AddFrom(earlier, block.End)
		}
		if err != nil {
			return err
		}
	}
	err := blockhash.Beside(len(p), func() {
		if hasher.Next() == piece.Start {
			hasher.Add(p)
		}
	}, func() error {
		if copier, ok := u.staged.(storage.Copier); ok && origin != nil {
			return copier.CopyAt(ctx, p, piece.Start, origin.object, piece.Start+origin.shift)
		}
		return u.staged.WriteAt(ctx, p, piece.Start)
	})
	if err != nil {
		return err
	}
	var value blockhash.Value
	if complete {
		value = hasher.Finish(size)
	} else if hasher.Next() > block.Start && len(u.hashers) < maxHashers {
		u.hashers[index] = hasher
	}
	u.setPromised(max(u.promised-piece.Len(), 0))
	if origin == nil {
		u.engine.received.Add(piece.Len())
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.written = u.written.Add(piece)
	if value.Known() {
		u.values[index] = value
	}
	u.noteWritten(piece.Len())
	if u.written.Len() == size {
		u.announce()
	}
	return nil
}

// A stagedReader reads an upload's bytes for a caller that holds its writing lock.
type stagedReader struct {
	ctx    context.Context
	upload *upload
}

func (r stagedReader) ReadAt(p []byte, offset int64) (int, error) {
	if err := r.upload.staged.ReadAt(r.ctx, p, offset); err != nil {
		return 0, err
	}
	return len(p), nil
}

// Settle makes everything that has arrived durable, and returns the upload's durable ranges.
func (w *Writer) Settle() (ranges.Set, error) {
	u := w.upload
	if err := u.syncing.lock(w.ctx); err != nil {
		return ranges.Set{}, err
	}
	defer u.syncing.unlock()
	if err := u.settle(); err != nil {
		return ranges.Set{}, err
	}
	record, _ := u.state()
	return record.Ranges, context.Cause(w.ctx)
}

// Annotate replaces what the door keeps with the transfer. For a stream whose length
// has become known, it reserves room for that many bytes; otherwise length is 0.
func (w *Writer) Annotate(annotation string, length int64) error {
	u := w.upload
	if err := w.admit(ranges.Range{End: length}); err != nil {
		return err
	}
	return u.exclusively(w.ctx, func() error {
		if err := context.Cause(w.ctx); err != nil {
			return err
		}
		record, _ := u.state()
		if length > record.Reserved {
			if err := u.reserve(length, length); err != nil {
				return err
			}
		}
		record.Annotation = annotation
		if err := u.engine.catalog.ReviseUpload(u.engine.ctx, record); err != nil {
			return transferError(err, u.id)
		}
		u.mu.Lock()
		defer u.mu.Unlock()
		u.record.Annotation = annotation
		return nil
	})
}

// Stop says that no more bytes are on their way, so that a commit need not wait for any.
func (w *Writer) Stop() {
	u := w.upload
	u.mu.Lock()
	defer u.mu.Unlock()
	w.running = false
	w.lease.Leave()
	u.announce()
}

// Close ends the Writer. If nobody else uses the upload, it first makes what arrived durable.
// The transfer stays, for a later Put to resume.
func (w *Writer) Close() {
	w.closing.Do(func() {
		u := w.upload
		w.cancel(errWriterClosed)
		w.lease.Leave()
		u.mu.Lock()
		delete(u.writers, w)
		u.announce()
		u.mu.Unlock()
		u.release()
	})
}

var errWriterClosed = control.Errorf(control.CodeCanceled, "the upload takes no more bytes this way; put it again")
