package s3

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"

	"github.com/haul/haul/internal/durable"
	"github.com/haul/haul/storage"
)

// pageSize is the engine's block size, so a write never spans pages.
const pageSize = 1 << 20

var errSpoolFull = errors.New("the S3 memory and spool are full of incomplete parts; raise the spool's size")

// A pagePool hands out the room in which parts wait to be sent: memory while
// the budget lasts, and then places in one spool file.
type pagePool struct {
	spool *os.File

	mu          sync.Mutex
	memoryLeft  int64
	places      int64   // that the spool may have
	placesInUse int64   // of those
	freePlaces  []int64 // offsets of unused places inside the spool file
	sending     int     // parts in flight, which will free their pages
	changed     chan struct{}
}

// A page holds up to pageSize bytes, in memory or else in the spool.
type page struct {
	memory []byte
	place  int64
}

// An allowance is the memory that one upload may still take. The pool's lock guards it.
type allowance struct{ left int64 }

var pageMemory = sync.Pool{New: func() any { return new([pageSize]byte) }}

func newPagePool(config Config) (*pagePool, error) {
	var spool *os.File
	var err error
	if config.SpoolPath == "" {
		spool, err = os.CreateTemp("", "haul-spool-")
	} else {
		spool, err = os.OpenFile(config.SpoolPath, os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o600)
	}
	if err != nil {
		return nil, fmt.Errorf("make the S3 spool: %w", err)
	}
	return &pagePool{spool: spool, memoryLeft: config.Memory, places: config.SpoolSize / pageSize, changed: make(chan struct{})}, nil
}

func (p *pagePool) close() error { return errors.Join(p.spool.Close(), os.Remove(p.spool.Name())) }

// take returns a page for length bytes. With no room, it waits as long as parts are in flight.
func (p *pagePool) take(ctx context.Context, a *allowance, length int64) (page, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for {
		switch {
		case length <= min(p.memoryLeft, a.left):
			p.memoryLeft, a.left = p.memoryLeft-length, a.left-length
			if length < pageSize {
				return page{memory: make([]byte, length)}, nil
			}
			return page{memory: pageMemory.Get().(*[pageSize]byte)[:]}, nil
		case p.placesInUse < p.places:
			place := p.placesInUse * pageSize
			if last := len(p.freePlaces) - 1; last >= 0 {
				place, p.freePlaces = p.freePlaces[last], p.freePlaces[:last]
			}
			p.placesInUse++
			return page{place: place}, nil
		case p.sending == 0:
			return page{}, errSpoolFull
		}
		changed := p.changed
		p.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
		}
		p.mu.Lock()
		if err := context.Cause(ctx); err != nil {
			return page{}, err
		}
	}
}

func (p *pagePool) release(a *allowance, pages map[int64]page) {
	p.change(func() {
		for _, pg := range pages {
			if pg.memory == nil {
				p.placesInUse--
				p.freePlaces = append(p.freePlaces, pg.place)
				continue
			}
			p.memoryLeft, a.left = p.memoryLeft+int64(len(pg.memory)), a.left+int64(len(pg.memory))
			if len(pg.memory) == pageSize {
				pageMemory.Put((*[pageSize]byte)(pg.memory))
			}
		}
		if p.placesInUse == 0 && len(p.freePlaces) > 0 {
			p.freePlaces = nil
			_ = p.spool.Truncate(0) // it only gives the disk space back
		}
	})
}

// noteSending counts parts as they go into flight and come out of it.
func (p *pagePool) noteSending(change int) { p.change(func() { p.sending += change }) }

func (p *pagePool) change(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
	close(p.changed)
	p.changed = make(chan struct{})
}

func (p *pagePool) write(pg page, data []byte, at int64) error {
	if pg.memory != nil {
		copy(pg.memory[at:], data)
		return nil
	}
	_, err := p.spool.WriteAt(data, pg.place+at)
	if durable.IsFull(err) {
		return fmt.Errorf("%w: %w", storage.ErrNoSpace, err)
	}
	return err
}

func (p *pagePool) read(pg page, data []byte, at int64) error {
	if pg.memory != nil {
		copy(data, pg.memory[at:])
		return nil
	}
	_, err := p.spool.ReadAt(data, pg.place+at)
	return err
}
