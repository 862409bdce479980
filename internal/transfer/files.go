package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/names"
	"github.com/haul/haul/storage"
)

// NoFile is the error for a file id that does not exist, or that the caller may not know of.
func NoFile(id string) error {
	return control.Errorf(control.CodeNotFound, "there is no file with the id %.40q; it may have been removed", id)
}

// NoName is the error for a name that has no file.
func NoName(name string) error {
	return control.Errorf(control.CodeNotFound, "there is no file named %q", name)
}

// File returns the file with an id, unless it is removed or expired.
func (e *Engine) File(ctx context.Context, id string) (catalog.File, error) {
	f, err := e.catalog.File(ctx, id)
	if errors.Is(err, catalog.ErrNotFound) || err == nil && f.Gone() {
		return catalog.File{}, NoFile(id)
	}
	return f, err
}

// FileOf returns the file that a transfer reads or became. An unfinished download
// keeps its file for a while after that is removed.
func (e *Engine) FileOf(ctx context.Context, t catalog.Transfer) (catalog.File, error) {
	if t.File == "" {
		return catalog.File{}, control.Errorf(control.CodeIncomplete, "transfer %s is an upload that has no file yet", t.ID)
	}
	if t.Direction == control.Upload {
		return e.File(ctx, t.File)
	}
	f, err := e.catalog.File(ctx, t.File)
	return f, notFound(err, "the file of transfer %s was removed", t.ID)
}

// Resolve returns the newest version of a name, or of one that differs only in how accents are composed.
func (e *Engine) Resolve(ctx context.Context, name string) (catalog.File, error) {
	if err := names.Check(name); err != nil {
		return catalog.File{}, err
	}
	f, err := e.catalog.Resolve(ctx, name)
	if errors.Is(err, catalog.ErrNotFound) {
		return f, NoName(name)
	}
	return f, err
}

// Newest returns the newest version of exactly this name, or nil if there is none.
func (e *Engine) Newest(ctx context.Context, name string) (*catalog.File, error) {
	f, err := e.catalog.Newest(ctx, name)
	if errors.Is(err, catalog.ErrNotFound) {
		return nil, nil //nolint:nilnil // having no version is no failure
	}
	return &f, err
}

// Version returns one version of exactly this name.
func (e *Engine) Version(ctx context.Context, name string, version int64) (catalog.File, error) {
	f, err := e.catalog.Version(ctx, name, version)
	return f, notFound(err, "there is no version %d of %q", version, name)
}

// Prune removes all but the newest keep versions of a name, on behalf of the credential by.
func (e *Engine) Prune(ctx context.Context, name string, keep int64, by string) error {
	defer e.SweepSoon()
	return e.catalog.Prune(ctx, name, keep, by)
}

// Files returns the newest version of up to limit names that start with prefix and come after the name after.
func (e *Engine) Files(ctx context.Context, prefix, after string, limit int) ([]catalog.File, error) {
	return e.catalog.Files(ctx, prefix, after, limit)
}

// RemoveName removes every version of a name, on behalf of the credential by. Downloads under way go on.
func (e *Engine) RemoveName(ctx context.Context, name, by string) ([]catalog.File, error) {
	defer e.SweepSoon()
	removed, err := e.catalog.RemoveName(ctx, name, by)
	if errors.Is(err, catalog.ErrNotFound) {
		return nil, NoName(name)
	}
	return removed, err
}

// RemoveFile removes one version. Downloads under way go on.
func (e *Engine) RemoveFile(ctx context.Context, id, by string) ([]catalog.File, error) {
	defer e.SweepSoon()
	removed, err := e.catalog.RemoveFile(ctx, id, by)
	if errors.Is(err, catalog.ErrNotFound) {
		return nil, NoFile(id)
	}
	return removed, err
}

// A Reader reads a file's content, and keeps it from being deleted until closed.
type Reader struct {
	File catalog.File

	engine  *Engine
	object  storage.Object
	unpin   func()
	closing sync.Once
}

// Open opens a file's content. The context bounds the Reader's whole life.
func (e *Engine) Open(ctx context.Context, f catalog.File) (*Reader, error) {
	unpin, err := e.keep(ctx, f)
	if err != nil {
		return nil, notFound(err, "the file %q was just removed", f.Name)
	}
	object, err := e.storage.Open(ctx, f.Content, f.Size)
	if err != nil {
		unpin()
		return nil, fmt.Errorf("open file %s: %w", f.ID, err)
	}
	return &Reader{File: f, engine: e, object: object, unpin: unpin}, nil
}

// keep keeps a file from being purged, by any server, until unpin is called.
func (e *Engine) keep(ctx context.Context, f catalog.File) (unpin func(), err error) {
	unpinElsewhere := func() {}
	if f.Size > blockhash.Size { // a smaller one is read at once
		if unpinElsewhere, err = e.catalog.Pin(f.ID); err != nil {
			return nil, err
		}
	}
	e.purging.RLock()
	defer e.purging.RUnlock()
	if _, err := e.catalog.File(ctx, f.ID); err != nil {
		unpinElsewhere()
		return nil, err
	}
	e.pin(f.ID, +1)
	return func() {
		e.pin(f.ID, -1)
		unpinElsewhere()
	}, nil
}

func (e *Engine) pin(id string, change int) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.pins[id] += change; e.pins[id] == 0 {
		delete(e.pins, id)
	}
}

// ReadAt implements [io.ReaderAt].
func (r *Reader) ReadAt(p []byte, offset int64) (int, error) {
	n, err := r.read(p, offset)
	r.engine.sent.Add(int64(n))
	return n, err
}

func (r *Reader) read(p []byte, offset int64) (int, error) {
	n, err := r.object.ReadAt(p, offset)
	if errors.Is(err, io.EOF) && n < len(p) && offset+int64(n) < r.File.Size {
		err = r.endsAt(offset + int64(n))
	}
	return n, err
}

func (r *Reader) endsAt(offset int64) error {
	return fmt.Errorf("file %s ends at byte %d of %d: %w", r.File.ID, offset, r.File.Size, storage.ErrNotFound)
}

var copyBuffers = sync.Pool{New: func() any { return new([256 << 10]byte) }}

// CopyTo writes a range of the content to w, and counts what it wrote. From disk to
// a socket the kernel does the copying. It must not run beside another CopyTo.
func (r *Reader) CopyTo(w io.Writer, part ranges.Range) (int64, error) {
	buf := copyBuffers.Get().(*[256 << 10]byte)
	defer copyBuffers.Put(buf)
	f, onDisk := r.object.(*os.File)
	if !onDisk {
		return io.CopyBuffer(struct{ io.Writer }{w}, io.NewSectionReader(r, part.Start, part.Len()), buf[:])
	}
	if _, err := f.Seek(part.Start, io.SeekStart); err != nil {
		return 0, err
	}
	n, err := io.CopyBuffer(w, io.LimitReader(f, part.Len()), buf[:])
	r.engine.sent.Add(n)
	if err == nil && n < part.Len() {
		err = r.endsAt(part.Start + n)
	}
	return n, err
}

// Close ends the Reader.
func (r *Reader) Close() {
	r.closing.Do(func() {
		_ = r.object.Close() // it was only read
		r.unpin()
	})
}
