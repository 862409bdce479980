package e2e

import (
	"testing"

	"github.com/haul/haul/api/ranges"
)

// Everything that depends on the storage backend is in this file.

// The static credentials of every process that the tests start.
const (
	accessKey = "haul-test"
	secretKey = "haul-test-secret"
)

// backendFlags returns the flags that give a new server its storage. They hold across its restarts.
func backendFlags(t *testing.T) []string {
	return []string{"--data", t.TempDir()}
}

// durableUnit returns the size of the aligned pieces in which the receiving end keeps or loses bytes.
func durableUnit(direction) int64 { return mib }

// resendAllowance returns how many bytes one interruption may cost at a rate in bytes per
// second: the traffic since the last checkpoint, the unit being filled and a chunk on the wire.
func resendAllowance(dir direction, rate int64) int64 {
	return min(rate, 64*mib) + durableUnit(dir) + mib
}

// assertResent checks that moving size bytes through p, with one interruption at the given
// rate, cost no more than the allowance.
func assertResent(t *testing.T, p *proxy, dir direction, size, rate int64) {
	t.Helper()
	resent, allowed := p.count(dir)-size, resendAllowance(dir, rate)
	t.Logf("%d bytes were moved twice, of %d allowed", resent, allowed)
	if resent < 0 {
		t.Errorf("the proxy saw only %d of %d bytes", p.count(dir), size)
	}
	if resent > allowed {
		t.Errorf("%d bytes were moved twice, want at most %d", resent, allowed)
	}
}

// assertSentOnly checks that the chunks through p held no byte twice, and none outside
// the units that the needed bytes lie in.
func assertSentOnly(t *testing.T, p *proxy, dir direction, needed ranges.Set) {
	t.Helper()
	var allowed, sent ranges.Set
	unit := durableUnit(dir)
	for r := range needed.All() {
		allowed = allowed.Add(ranges.Range{Start: r.Start / unit * unit, End: (r.End + unit - 1) / unit * unit})
	}
	var total int64
	for _, chunk := range p.frames(dir, txChunk) {
		sent = sent.Add(chunk.span())
		total += chunk.length
	}
	if sent.Empty() != needed.Empty() || !sent.Subtract(allowed).Empty() || total != sent.Len() {
		t.Errorf("%d bytes were sent, covering %v; needed were %v", total, sent, needed)
	}
}
