// Package batch lets callers share one run of slow work, such as a sync.
package batch

import "sync"

// A Runner passes items to a function, together with all the others that came while it was busy.
// An item is never part of a run that began before it came. The zero value is ready.
type Runner[T any] struct {
	running sync.Mutex

	mu   sync.Mutex
	next *group[T]
}

type group[T any] struct {
	items []T
	done  chan struct{}
	err   error
}

// Do returns the result of the run that took item. All callers pass the same work.
func (r *Runner[T]) Do(item T, work func([]T) error) error {
	r.mu.Lock()
	g, leads := r.next, r.next == nil
	if leads {
		g = &group[T]{done: make(chan struct{})}
		r.next = g
	}
	g.items = append(g.items, item)
	r.mu.Unlock()

	if leads {
		r.running.Lock()
		r.mu.Lock()
		r.next = nil
		r.mu.Unlock()
		g.err = work(g.items)
		r.running.Unlock()
		close(g.done)
	}
	<-g.done
	return g.err
}
