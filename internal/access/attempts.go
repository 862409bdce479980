package access

import (
	"sync"
	"sync/atomic"
	"time"
)

// An address may fail addressBurst times at once, and a link's password passwordBurst times from
// one address or linkBurst times from all. After that each gets one attempt per attemptEvery.
const (
	addressBurst  = 20
	passwordBurst = 10
	linkBurst     = 100
	attemptEvery  = 6 * time.Second
)

// A recent is a map that forgets what has not been set for a while, so that its size is bounded.
type recent[V any] struct {
	now, before map[string]V
}

func (r *recent[V]) get(key string) V {
	if v, ok := r.now[key]; ok {
		return v
	}
	return r.before[key]
}

func (r *recent[V]) set(key string, v V) {
	const generation = 1 << 15
	if r.now == nil || len(r.now) >= generation {
		r.now, r.before = map[string]V{}, r.now
	}
	r.now[key] = v
}

// attempts limits the rate of failures. Each failure puts its key in debt for attemptEvery.
type attempts struct {
	failures atomic.Int64

	mu      sync.Mutex
	paidUp  recent[time.Time]
	trusted recent[bool]
}

func (a *attempts) exhausted(key string, burst int) bool {
	return time.Until(a.paidUp.get(key)) > time.Duration(burst-1)*attemptEvery
}

// spend takes one attempt, and reports whether there was one left.
func (a *attempts) spend(key string, burst int) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.exhausted(key, burst) {
		return false
	}
	from := a.paidUp.get(key)
	if now := time.Now(); from.Before(now) {
		from = now
	}
	a.paidUp.set(key, from.Add(attemptEvery))
	return true
}

// refund gives back an attempt that did not fail.
func (a *attempts) refund(key string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.paidUp.set(key, a.paidUp.get(key).Add(-attemptEvery))
}

// trust reports whether a right secret is to be accepted from an address:
// if that has attempts left, or has shown the same secret before.
func (a *attempts) trust(address, secretHash string) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if key := address + " " + secretHash; a.trusted.get(key) || !a.exhausted(address, addressBurst) {
		a.trusted.set(key, true)
		return true
	}
	return false
}

// has reports whether there is an attempt left.
func (a *attempts) has(key string, burst int) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return !a.exhausted(key, burst)
}
