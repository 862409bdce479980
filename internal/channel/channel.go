// Package channel brings two peers together under a name, and tells each when the other comes and goes.
// It carries nothing itself. Among several servers, a channel is on the one that opened it.
package channel

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"
)

// Why a channel cannot be opened or joined.
var (
	ErrNone      = errors.New("there is no such channel")
	ErrElsewhere = errors.New("the channel is on another server")
	ErrTooMany   = errors.New("the server has as many channels as it takes")
	ErrFull      = errors.New("the channel has two peers")
	ErrDuplicate = errors.New("the channel has a peer with that id")
)

// Claims keep names unique among servers.
type Claims interface {
	// Claim reports whether this server has the name, which it takes if no other has.
	Claim(ctx context.Context, name string) (bool, error)
	Release(name string)
}

// A Hub is a server's channels. It is safe for concurrent use.
type Hub struct {
	claims Claims
	limit  int

	mu       sync.Mutex
	channels map[string]*Channel
	busy     map[string]chan struct{} // names that are being claimed or released
}

// NewHub returns a Hub for up to limit channels.
func NewHub(claims Claims, limit int) *Hub {
	return &Hub{claims: claims, limit: limit, channels: map[string]*Channel{}, busy: map[string]chan struct{}{}}
}

// A Channel has two seats. It lasts while anyone holds it.
type Channel struct {
	// Value is what it was opened with.
	Value any

	hub     *Hub
	name    string
	holders int // guarded by hub.mu

	mu    sync.Mutex
	seats []*Seat
}

// Count returns the number of channels, and the most that there may be.
func (h *Hub) Count() (open, limit int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.channels), h.limit
}

// Open returns the channel with a name, which it makes with value if there is none. The caller must Release it.
func (h *Hub) Open(ctx context.Context, name string, value any) (*Channel, error) {
	return h.hold(ctx, name, &Channel{Value: value, hub: h, name: name, holders: 1})
}

// Find is Open for a channel that must exist.
func (h *Hub) Find(ctx context.Context, name string) (*Channel, error) { return h.hold(ctx, name, nil) }

func (h *Hub) hold(ctx context.Context, name string, fresh *Channel) (*Channel, error) {
	h.mu.Lock()
	for h.busy[name] != nil {
		busy := h.busy[name]
		h.mu.Unlock()
		<-busy
		h.mu.Lock()
	}
	if c := h.channels[name]; c != nil {
		c.holders++
		h.mu.Unlock()
		return c, nil
	}
	defer h.unlockBut(name)()

	mine, err := h.claims.Claim(ctx, claimName(name))
	if err == nil && !mine {
		return nil, ErrElsewhere
	} else if err == nil {
		err = h.add(fresh)
	}
	if err != nil {
		h.claims.Release(claimName(name))
		return nil, err
	}
	return fresh, nil
}

func claimName(name string) string { return "channel " + name }

// unlockBut unlocks mu, but keeps others from the one name until done is called.
func (h *Hub) unlockBut(name string) (done func()) {
	busy := make(chan struct{})
	h.busy[name] = busy
	h.mu.Unlock()
	return func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		delete(h.busy, name)
		close(busy)
	}
}

func (h *Hub) add(c *Channel) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if c == nil {
		return ErrNone
	} else if len(h.channels) >= h.limit {
		return ErrTooMany
	}
	h.channels[c.name] = c
	return nil
}

// Release ends one hold. The last one closes the channel.
func (c *Channel) Release() {
	h := c.hub
	h.mu.Lock()
	if c.holders--; c.holders > 0 {
		h.mu.Unlock()
		return
	}
	delete(h.channels, c.name)
	defer h.unlockBut(c.name)()
	h.claims.Release(claimName(c.name))
}

// A Seat is one peer's place in a channel.
type Seat struct {
	ID    string
	Since time.Time
	// Value is what the peer joined with.
	Value any

	channel *Channel
	changed chan struct{}
}

// Join seats a peer, which must Leave before it releases the channel.
func (c *Channel) Join(id string, value any) (*Seat, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if slices.ContainsFunc(c.seats, func(s *Seat) bool { return s.ID == id }) {
		return nil, ErrDuplicate
	} else if len(c.seats) == 2 {
		return nil, ErrFull
	}
	s := &Seat{ID: id, Since: time.Now(), Value: value, channel: c, changed: make(chan struct{}, 1)}
	c.notify()
	c.seats = append(c.seats, s)
	return s, nil
}

// Seats returns those who are in the channel.
func (c *Channel) Seats() []*Seat {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.seats)
}

func (c *Channel) notify() {
	for _, s := range c.seats {
		select {
		case s.changed <- struct{}{}:
		default:
		}
	}
}

// Other returns the other peer's seat, or nil.
func (s *Seat) Other() *Seat {
	for _, other := range s.channel.Seats() {
		if other != s {
			return other
		}
	}
	return nil
}

// Changed delivers a value when Other may return something new.
func (s *Seat) Changed() <-chan struct{} { return s.changed }

// Leave frees the seat. It does nothing the second time.
func (s *Seat) Leave() {
	c := s.channel
	c.mu.Lock()
	defer c.mu.Unlock()
	if i := slices.Index(c.seats, s); i >= 0 {
		c.seats = slices.Delete(c.seats, i, i+1)
		c.notify()
	}
}
