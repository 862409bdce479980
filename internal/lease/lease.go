// Package lease shares out the missing ranges of one transfer among the connections that fetch them.
package lease

import (
	"sync"
	"time"

	"github.com/haul/haul/api/ranges"
)

// Patience is how long a connection with nothing left to ask for waits for the others before it
// takes over from them. Until then no byte is asked for twice.
const Patience = time.Second

// Window is what one of several connections may have asked for at a time,
// and so the most that a slow one can leave to be asked for again.
const Window = 8 << 20

// A Board knows who has asked for what. The zero value is ready, and it is safe for concurrent use.
type Board struct {
	mu      sync.Mutex
	holders map[*Holder]struct{}
}

// A Holder is one connection's place on a Board.
type Holder struct {
	board *Board
	asked ranges.Set
	// overdue is what others had asked for when this one lost patience with them.
	overdue ranges.Set
	// retaken is what it has asked for of that.
	retaken ranges.Set
}

// Join returns a new Holder, which must Leave.
func (b *Board) Join() *Holder {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.holders == nil {
		b.holders = map[*Holder]struct{}{}
	}
	h := &Holder{board: b}
	b.holders[h] = struct{}{}
	return h
}

// Forget makes ranges free to be asked for again.
func (b *Board) Forget(set ranges.Set) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for h := range b.holders {
		h.asked, h.retaken = h.asked.Subtract(set), h.retaken.Subtract(set)
	}
}

// Leave frees what h has asked for.
func (h *Holder) Leave() {
	h.board.mu.Lock()
	defer h.board.mu.Unlock()
	delete(h.board.holders, h)
}

// Take returns the next range of missing to ask for, of at most limit bytes, or an empty one.
// It is the lowest that nobody has asked for or, failing that, the highest that is overdue,
// since whoever is late with that works upwards.
func (h *Holder) Take(missing ranges.Set, limit int64) ranges.Range {
	h.board.mu.Lock()
	defer h.board.mu.Unlock()
	free, overdue := missing, h.overdue.Intersect(missing)
	for other := range h.board.holders {
		free, overdue = free.Subtract(other.asked), overdue.Subtract(other.retaken)
	}
	r := free.First()
	r.End = min(r.End, r.Start-r.Start%limit+limit)
	if free.Empty() && !overdue.Empty() {
		for r = range overdue.All() { //nolint:revive // it leaves the last
		}
		r.Start = max(r.Start, (r.End-1)/limit*limit)
		h.retaken = h.retaken.Add(r)
	}
	h.asked = h.asked.Add(r)
	return r
}

// LosePatience lets h take what others have asked for so far, even if one of those has retaken it itself.
func (h *Holder) LosePatience() {
	h.board.mu.Lock()
	defer h.board.mu.Unlock()
	for other := range h.board.holders {
		if other != h {
			h.overdue = h.overdue.Union(other.asked)
			other.retaken, other.overdue = ranges.Set{}, other.overdue.Subtract(other.retaken)
		}
	}
}
