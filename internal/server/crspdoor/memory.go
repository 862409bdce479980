package crspdoor

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coder/websocket"
)

const (
	maxMessage = 100 << 20
	// partSize is the unit of memory. A message's first part is its session's own, so a small one never waits.
	partSize    = 64 << 10
	sharedParts = 128 << 20 / partSize
	// reserves is one more than a slow peer can tie up, with a message from it and one to it.
	reserves = 3
	// leastRate is the bytes a second that a large message must move while others wait for memory.
	leastRate = 128 << 10
)

var spareParts = sync.Pool{New: func() any { return new([partSize]byte) }}

// A budget bounds the memory of all large messages. A message's size is not known until it ends, so it
// takes shared parts one at a time. Half-read messages could then wait for each other for ever: hence the
// reserves, each of which covers the whole rest of one message.
type budget struct {
	shared, reserves chan struct{}
	waiting, used    atomic.Int64
}

func newBudget(shared, reserves int) *budget {
	return &budget{shared: make(chan struct{}, shared), reserves: make(chan struct{}, reserves)}
}

// A message is the bytes of one WebSocket message.
type message struct {
	kind  websocket.MessageType
	parts [][]byte
	size  int64

	shared   int // parts of the budget
	reserved bool
}

func (m *message) isLarge() bool { return len(m.parts) > 1 }

// tryGrow adds a part to m, if that needs no waiting.
func (b *budget) tryGrow(m *message) bool {
	if !m.reserved {
		select {
		case b.shared <- struct{}{}:
			m.shared++
		default:
			return false
		}
	}
	b.addPart(m)
	return true
}

// grow adds a part to m.
func (b *budget) grow(ctx context.Context, m *message) error {
	b.waiting.Add(1)
	defer b.waiting.Add(-1)
	select {
	case b.shared <- struct{}{}:
		m.shared++
	case b.reserves <- struct{}{}:
		m.reserved = true
	case <-ctx.Done():
		return ctx.Err()
	}
	b.addPart(m)
	return nil
}

func (b *budget) addPart(m *message) {
	b.used.Add(partSize)
	m.parts = append(m.parts, spareParts.Get().(*[partSize]byte)[:])
}

// release empties m.
func (b *budget) release(m *message) {
	for _, part := range m.parts[min(1, len(m.parts)):] {
		spareParts.Put((*[partSize]byte)(part[:partSize]))
		b.used.Add(-partSize)
	}
	for range m.shared {
		<-b.shared
	}
	if m.reserved {
		<-b.reserves
	}
	*m = message{}
}

// A pace measures one direction of a connection.
type pace struct {
	mu    sync.Mutex
	moved int64
	holds int // large messages that wait for this direction
	since time.Time
}

func (p *pace) add(n int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.moved += int64(n)
}

func (p *pace) hold() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.holds++; p.holds == 1 {
		p.since = time.Now()
	}
}

func (p *pace) letGo() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.holds--
}

// lap returns the bytes moved since the last lap, and whether they were too few for the memory held all that time.
func (p *pace) lap(length time.Duration) (moved int64, slow bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	moved, p.moved = p.moved, 0
	return moved, p.holds > 0 && time.Since(p.since) >= length && float64(moved) < leastRate*length.Seconds()
}
