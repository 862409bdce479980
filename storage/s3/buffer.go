package s3

import (
	"context"
	"errors"
	"io"
	"sync"

	"github.com/haul/haul/api/ranges"
)

// A buffer holds the bytes of one part, at their offsets in the content.
// One goroutine writes, and others may read what it has written.
type buffer struct {
	pool      *pagePool
	allowance *allowance
	bounds    ranges.Range

	// An HTTP transport may still be reading a body after its request has
	// returned, so reads hold the lock that keeps pages from being reused.
	mu      sync.RWMutex
	pages   map[int64]page // by offset/pageSize; nil once released
	filled  ranges.Set
	users   int
	sending bool // the pool expects the pages back
}

var errReleased = errors.New("the part's buffer is released")

func (b *buffer) contents() ranges.Set {
	b.mu.RLock()
	defer b.mu.RUnlock()
	return b.filled
}

// write stores p, which lies within one page.
func (b *buffer) write(ctx context.Context, p []byte, offset int64) (err error) {
	index := offset / pageSize
	b.mu.RLock()
	pg, ok := b.pages[index]
	b.mu.RUnlock()
	if !ok {
		if pg, err = b.pool.take(ctx, b.allowance, min(pageSize, b.bounds.End-index*pageSize)); err != nil {
			return err
		}
	}
	err = b.pool.write(pg, p, offset%pageSize)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.pages[index] = pg
	if err == nil {
		b.filled = b.filled.Add(ranges.Range{Start: offset, End: offset + int64(len(p))})
	}
	return err
}

// ReadAt reads bytes that are filled.
func (b *buffer) ReadAt(p []byte, offset int64) (n int, err error) {
	b.mu.RLock()
	defer b.mu.RUnlock()
	for n < len(p) {
		pg, ok := b.pages[offset/pageSize]
		if !ok {
			return n, errReleased
		}
		step := min(len(p)-n, int(pageSize-offset%pageSize))
		if err := b.pool.read(pg, p[n:n+step], offset%pageSize); err != nil {
			return n, err
		}
		n, offset = n+step, offset+int64(step)
	}
	return n, nil
}

func (b *buffer) section(r ranges.Range) body { return io.NewSectionReader(b, r.Start, r.Len()) }

// hold keeps the pages until a matching release.
func (b *buffer) hold() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.users++
}

// markSending tells writers that lack room to wait for these pages. They come back
// with the last release, which can be after the part is sent.
func (b *buffer) markSending() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.sending = true
	b.pool.noteSending(+1)
}

func (b *buffer) release() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.users--; b.users == 0 {
		b.pool.release(b.allowance, b.pages)
		if b.pages = nil; b.sending {
			b.pool.noteSending(-1)
		}
	}
}
