// Package sessions keeps track of a server's WebSocket sessions, whatever they speak,
// which an HTTP server neither counts, nor closes, nor waits for.
package sessions

import (
	"context"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

// A Set is the open sessions. It is safe for concurrent use.
type Set struct {
	count   atomic.Int64
	running sync.WaitGroup
	mu      sync.Mutex // orders joining with closing

	draining, closing context.Context
	drain, close      context.CancelFunc
	deadline          time.Time // set before draining ends
}

// New returns an empty Set.
func New() *Set {
	s := &Set{}
	s.draining, s.drain = context.WithCancel(context.Background())
	s.closing, s.close = context.WithCancel(context.Background())
	return s
}

// Hooks are how a session hears that the server is stopping. Each is called at most once, on a goroutine of its own.
type Hooks struct {
	// Drain tells the peer that the session will be closed within so many seconds.
	Drain func(grace int64)
	// Close ends the session.
	Close func()
}

// Go runs a session in the background. If the Set is closed, it closes the session instead of serving it.
func (s *Set) Go(hooks Hooks, serve func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closing.Err() != nil {
		go hooks.Close()
		return
	}
	s.count.Add(1)
	s.running.Go(func() {
		defer s.count.Add(-1)
		defer context.AfterFunc(s.closing, hooks.Close)()
		defer context.AfterFunc(s.draining, func() { hooks.Drain(int64(math.Ceil(max(time.Until(s.deadline), 0).Seconds()))) })()
		serve()
	})
}

// Count returns the number of sessions.
func (s *Set) Count() int64 { return s.count.Load() }

// Drain tells every session that it will be closed at a deadline. Call it once.
func (s *Set) Drain(deadline time.Time) {
	s.deadline = deadline
	s.drain()
}

// Close closes every session, and waits until they have ended.
func (s *Set) Close() {
	s.mu.Lock()
	s.close()
	s.mu.Unlock()
	s.running.Wait()
}
