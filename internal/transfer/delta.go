package transfer

import (
	"context"
	"errors"
	"io"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/cdc"
	"github.com/haul/haul/storage"
)

// These bound one page of pieces, in work and in size.
const (
	maxChunkedBytes = 256 << 20
	maxPieces       = 32 << 10
)

var errPageFull = errors.New("the page is full")

// Chunks cuts a file into content-defined pieces from an offset on. Nothing of that is kept
// with a file, so a first upload pays nothing for it.
func (e *Engine) Chunks(ctx context.Context, f catalog.File, offset, average int64) (control.ChunksResult, error) {
	page := control.ChunksResult{Pieces: []byte{}, Next: offset}
	if offset < 0 || offset > f.Size {
		return page, control.Errorf(control.CodeInvalidRange, "the offset %d is not within the file's %d bytes", offset, f.Size)
	} else if !cdc.IsAverage(average) {
		return page, control.Errorf(control.CodeInvalidRequest, "the average is a power of two from %d to %d, not %d", cdc.MinAverage, cdc.MaxAverage, average)
	}
	r, err := e.Open(ctx, f)
	if err != nil {
		return page, err
	}
	defer r.Close()
	count := 0
	err = cdc.Cut(io.NewSectionReader(internalReader{r}, offset, f.Size-offset), average, func(p cdc.Piece, _ []byte) error {
		page.Pieces, page.Next = p.Append(page.Pieces), page.Next+int64(p.Length)
		if count++; count == maxPieces || page.Next-offset >= maxChunkedBytes {
			return errPageFull
		}
		return context.Cause(ctx)
	})
	if errors.Is(err, errPageFull) {
		err = nil
	}
	return page, err
}

// An internalReader reads content that is not being sent to anyone.
type internalReader struct{ *Reader }

func (r internalReader) ReadAt(p []byte, offset int64) (int, error) { return r.read(p, offset) }

// An origin is where a backend has the bytes being written: at their offset plus shift.
type origin struct {
	object storage.Object
	shift  int64
}

// Copy fills ranges of the upload from a stored file. The bytes are hashed like any that arrive,
// so the commit verifies them. Ranges that the upload has already are skipped.
func (w *Writer) Copy(ctx context.Context, source catalog.File, copies []control.Copy) error {
	for _, c := range copies {
		if c.Length < 0 || c.From < 0 || c.From > source.Size || c.Length > source.Size-c.From {
			return control.Errorf(control.CodeInvalidRange, "a copy of %d bytes from offset %d is not within the source's %d", c.Length, c.From, source.Size)
		}
		if err := w.admit(ranges.Range{Start: c.To, End: c.To + c.Length}); err != nil {
			return err
		}
	}
	r, err := w.upload.engine.Open(ctx, source)
	if err != nil {
		return err
	}
	defer r.Close()
	buf := copyBuffers.Get().(*[256 << 10]byte)
	defer copyBuffers.Put(buf)
	const step = int64(len(buf))
	for _, c := range copies {
		from := &origin{object: r.object, shift: c.From - c.To}
		for rest := range w.Written().Gaps(ranges.Range{Start: c.To, End: c.To + c.Length}).All() {
			for rest.Len() > 0 {
				p := buf[:min(rest.Len(), step-rest.Start%step)]
				if n, err := r.read(p, rest.Start+from.shift); n < len(p) {
					return err
				}
				if _, err := w.write(p, rest.Start, from); err != nil {
					return err
				} else if err := context.Cause(ctx); err != nil {
					return err
				}
				rest.Start += int64(len(p))
			}
		}
	}
	return nil
}
