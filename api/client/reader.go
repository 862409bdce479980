package client

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"slices"
	"sync"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
)

const (
	cachedBlocks = 16
	maxReadAhead = 8
)

// A Reader reads one version of a remote file at any offset. It fetches whole blocks
// of 1 MiB, verifies each against the file's digest, and keeps the last 16. Reading in
// order makes it fetch ahead. It is safe for concurrent use, and reads take turns.
//
// From its first read until Close, it is one of the 256 downloads that a server
// runs at once for one Client. Others wait for a place.
type Reader struct {
	ctx    context.Context
	cancel context.CancelCauseFunc

	mu        sync.Mutex
	remote    remote
	assembler assembler
	conn      *conn
	incoming  *camp.Incoming // on conn; nil if there is none
	cache     []cachedBlock  // the most recently used is last
	next      int64          // the block after those last fetched
	ahead     int64          // how many that were
}

type cachedBlock struct {
	index int64
	data  []byte
}

// OpenOptions is empty so far.
type OpenOptions struct{}

// Open returns a Reader, which must be closed. The context bounds all its reads.
func (c *Client) Open(ctx context.Context, ref Ref, opts OpenOptions) (*Reader, error) {
	file, err := c.Stat(ctx, ref)
	if err != nil {
		return nil, err
	}
	r := &Reader{remote: newRemote(c.line, file), next: -1}
	r.assembler = assembler{verifier: r.remote.verifier, deliver: r.keep}
	r.ctx, r.cancel = context.WithCancelCause(ctx)
	return r, nil
}

// File describes the version that r reads.
func (r *Reader) File() control.File { return r.remote.file }

// Size returns the file's size.
func (r *Reader) Size() int64 { return r.remote.file.Size }

// ReadAt implements [io.ReaderAt].
func (r *Reader) ReadAt(p []byte, offset int64) (n int, err error) {
	if offset < 0 {
		return 0, control.Errorf(control.CodeInvalidRange, "cannot read at the negative offset %d", offset)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := context.Cause(r.ctx); err != nil {
		return 0, err
	}
	for n < len(p) {
		if offset >= r.Size() {
			return n, io.EOF
		}
		index := offset / blockhash.Size
		data := r.cached(index)
		if data == nil {
			err := r.fetch(index, (offset+int64(len(p)-n)-1)/blockhash.Size-index+1)
			if data = r.cached(index); data == nil { // a later block's failure is for whoever reads that
				return n, err
			}
		}
		copied := copy(p[n:], data[offset%blockhash.Size:])
		n, offset = n+copied, offset+int64(copied)
	}
	return n, nil
}

func (r *Reader) find(index int64) int {
	return slices.IndexFunc(r.cache, func(b cachedBlock) bool { return b.index == index })
}

func (r *Reader) cached(index int64) []byte {
	i := r.find(index)
	if i < 0 {
		return nil
	}
	block := r.cache[i]
	r.cache = append(slices.Delete(r.cache, i, i+1), block)
	return block.data
}

func (r *Reader) keep(index int64, data []byte) error {
	var memory []byte
	if len(r.cache) == cachedBlocks {
		memory = r.cache[0].data[:0]
		r.cache = slices.Delete(r.cache, 0, 1)
	}
	r.cache = append(r.cache, cachedBlock{index, append(memory, data...)})
	return nil
}

// fetch caches the block with the given index, and some after it, of which needed are being read.
func (r *Reader) fetch(index, needed int64) error {
	if index == r.next {
		needed = max(needed, 2*r.ahead)
	}
	last := index
	for last+1 < min(index+min(needed, maxReadAhead), blockhash.Count(r.Size())) && r.find(last+1) < 0 {
		last++
	}
	r.next, r.ahead = last+1, last+1-index
	span := ranges.Range{Start: index * blockhash.Size, End: blockhash.Range(last, r.Size()).End}
	r.assembler.missing = ranges.Of(span)
	return r.remote.run(r.ctx, func(cn *conn) error {
		if err := r.remote.load(r.ctx, cn, r.remote.ref(), span); err != nil {
			return err
		}
		reused := r.incoming != nil
		err := r.fetchMissing(cn)
		if err == nil {
			return nil
		}
		r.closeTransaction()
		// A server finishes a transaction once all of the file has been fetched on it.
		if errors.Is(err, io.EOF) {
			if err = errFinishedEarly; reused {
				err = errAgain
			}
		}
		return err
	})
}

func (r *Reader) fetchMissing(cn *conn) (err error) {
	if r.incoming == nil || r.conn != cn {
		r.closeTransaction()
		r.conn = cn
		if r.incoming, err = r.remote.open(r.ctx, cn, control.ModePull, ranges.Span(0, r.Size())); err != nil {
			return err
		}
	}
	err = r.incoming.Fetch(r.assembler.missing.First())
	for err == nil && !r.assembler.missing.Empty() {
		var chunk camp.Chunk
		if chunk, err = r.incoming.Next(r.ctx); err == nil {
			_, err = r.assembler.WriteAt(chunk.Data, chunk.Offset)
			chunk.Release()
		}
	}
	return err
}

func (r *Reader) closeTransaction() {
	if r.incoming != nil {
		r.incoming.Close()
		r.incoming = nil
	}
}

// Close ends the Reader and any read under way.
func (r *Reader) Close() error {
	r.cancel(fs.ErrClosed)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closeTransaction()
	r.remote.close(r.ctx)
	r.remote.transfer, r.cache = "", nil
	return nil
}
