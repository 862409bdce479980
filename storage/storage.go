// Package storage is the contract between Haul's transfer engine and the places
// that keep bytes. A backend knows content by key, and nothing of names, tokens or
// hashes. Package storagetest checks a backend against this contract.
package storage

import (
	"context"
	"errors"
	"io"

	"github.com/haul/haul/api/ranges"
)

// Errors that a backend wraps, so that the engine can tell users the cause.
var (
	ErrNotFound = errors.New("no such content")
	ErrNoSpace  = errors.New("the storage is full")
	ErrTooLarge = errors.New("too large for this storage")
	// ErrSpoiled is how Stage says that a key with a Fence holds finished content that is not what
	// is on record. To replace it would not be safe, so the upload starts over under a new key.
	ErrSpoiled = errors.New("the key holds other content")
)

// A Backend stores content. It is safe for concurrent use, but a key has
// at most one open Upload in a process.
type Backend interface {
	// Stage opens the upload of one content, new or resumed. It also undoes a Finish
	// whose result was never published, so that Finish can be called again.
	Stage(ctx context.Context, spec Spec) (Upload, error)
	// Open opens finished content. The context bounds the Object's whole life.
	// If the content is gone, Open or the first read returns ErrNotFound.
	Open(ctx context.Context, key string, size int64) (Object, error)
	// Delete removes everything kept under key, finished or not.
	// It succeeds if there is nothing.
	Delete(ctx context.Context, key string) error
}

// A Spec describes an upload, as the catalog last recorded it.
type Spec struct {
	// Key is lower-case letters and digits, at least two, and never used for other content.
	Key string
	// New says that the key was never staged before, so there is nothing to look for.
	New bool
	// Size is -1 if unknown. It can differ from the last time that the key was staged.
	Size int64
	// Durable is what checkpoints covered, less what was discarded since.
	// Whatever else the backend still has for the key may be stale.
	Durable ranges.Set
	// Notes is the sum of the checkpoints' notes.
	Notes map[string]string

	// Fence, if set, says that other processes may stage the key too. The Upload asks it just before each change that
	// it makes in storage, and makes none if it fails. The first Sync notes what those need that are Joined.
	Fence func(context.Context) error
	// Joined says that others may be writing other parts right now, so that nothing may be tidied up.
	// Such an Upload notes only its own changes, and is not finished.
	Joined bool
}

// An Upload is content being written. Flush and Sync may run beside WriteAt and
// ReadAt; otherwise its methods are called one at a time.
type Upload interface {
	// Held returns the part of Spec.Durable that the backend really had at Stage.
	// The rest must be written again.
	Held() ranges.Set
	// WriteAt stores p, which lies within one aligned 1 MiB block and overlaps nothing held
	// or written. It may wait for room, and does not keep p. After an error, p counts as not written.
	WriteAt(ctx context.Context, p []byte, offset int64) error
	// ReadAt fills p with bytes that are held or written. It is asked only for bytes
	// whose block is not complete, or is the first of a stream that has no other.
	ReadAt(ctx context.Context, p []byte, offset int64) error
	// Flush makes the next Sync cover everything written so far, even where that is costly.
	Flush(ctx context.Context) error
	// Sync makes durable as much as is cheap of written, which is what the caller knows to be
	// held or written. The caller records the checkpoint before it syncs again. After an error
	// from Flush, Sync or Finish, nothing since the last checkpoint counts, and the caller closes.
	Sync(ctx context.Context, written ranges.Set) (Checkpoint, error)
	// Finish makes the first size bytes, all held or written, durable content that Open finds.
	Finish(ctx context.Context, size int64) error
	// Close frees what the Upload holds in this process. What is durable stays.
	Close() error
}

// A Checkpoint is the result of a Sync.
type Checkpoint struct {
	// Durable is the part of the written ranges that is durable. It never shrinks.
	Durable ranges.Set
	// Notes are changes to what the backend needs at the next Stage. An empty value
	// deletes its key. They are recorded in one step with the ranges.
	Notes map[string]string
}

// An Object is finished content. It is safe for concurrent use,
// and fastest when read in ascending order.
type Object interface {
	io.ReaderAt
	io.Closer
}

// A Bounded backend knows how much room it has left.
type Bounded interface {
	// Free returns the bytes that can still be written.
	Free() (int64, error)
}

// A Copier is an Upload that can take bytes from one of its backend's Objects
// more cheaply than by having them written.
type Copier interface {
	// CopyAt is WriteAt for p, which is what src holds at the offset from.
	CopyAt(ctx context.Context, p []byte, offset int64, src Object, from int64) error
}

// A Parted Upload keeps content in aligned parts, each of which only one process may write.
type Parted interface {
	// PartSize is a multiple of 1 MiB, and the same for all who have the key staged.
	PartSize() int64
}

// A Putter is a Backend that can store small content more cheaply than through an Upload.
type Putter interface {
	// Put makes data durable content that Open finds under a new key. If it fails
	// or is cut short, Open may find a part of it, until the key is deleted.
	Put(ctx context.Context, key string, data []byte) error
}

// A Peeker is a Backend that can read an upload before it is finished.
type Peeker interface {
	// Peek opens the content under key, whether it is staged or has been finished meanwhile.
	// Only ranges that are recorded as durable are read.
	Peek(ctx context.Context, key string) (Object, error)
}

// A Lister is a Backend that can tell what it holds.
type Lister interface {
	// List passes each key that has content, finished or not, to visit, perhaps more than once.
	List(ctx context.Context, visit func(key string) error) error
}
