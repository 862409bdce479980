//go:build soak

package e2e

import (
	"cmp"
	"math/rand/v2"
	"testing"
)

// Each backend gets 500 faults.
func TestSoakKillRun(t *testing.T) {
	killRun(t, cmp.Or(*killSeed, rand.Uint64()), 20, 25)
}
