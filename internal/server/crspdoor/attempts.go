package crspdoor

import (
	"net/netip"
	"sync"
	"time"
)

const (
	rateWindow = time.Minute
	// An address may connect attemptsPerChannel times a window for each channel that the server takes, so that
	// all peers can come back through one proxy after a restart, and leastAttempts times however few those are.
	attemptsPerChannel = 4
	leastAttempts      = 300
	maxTracked         = 1 << 16
)

// attempts counts each address's connections in the current window.
type attempts struct {
	limit int

	mu     sync.Mutex
	began  time.Time
	counts map[netip.Addr]int
}

// allow counts an attempt. An IPv6 network is one client, since that has all its addresses.
func (a *attempts) allow(from netip.Addr) bool {
	if from.Is6() {
		from = netip.PrefixFrom(from, 64).Masked().Addr()
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if time.Since(a.began) >= rateWindow || len(a.counts) >= maxTracked {
		a.began, a.counts = time.Now(), map[netip.Addr]int{}
	}
	a.counts[from]++
	return a.counts[from] <= a.limit
}

func (a *attempts) tracked() int {
	a.mu.Lock()
	defer a.mu.Unlock()
	if time.Since(a.began) >= rateWindow {
		return 0
	}
	return len(a.counts)
}
