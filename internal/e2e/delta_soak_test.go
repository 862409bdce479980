//go:build soak && linux

package e2e

import (
	"io"
	"os"
	"strings"
	"testing"
)

func TestSoakDeltaOfOneGiB(t *testing.T) {
	s := startSoakServer(t)
	c := s.client(t)
	c.writeLarge("source", gib)
	c.startLong("put", "source").succeeds()
	put := func(what string, percent float64) {
		p := s.proxy(t)
		stored := parseMoved(t, succeedsInLittleMemory(s, c.via(p).startLong("put", "source", "--json")))
		cost := p.count(up) + p.count(down)
		share := float64(cost) / gib * 100
		if t.Logf("%s: %d bytes, %.4f%%", what, cost, share); share >= percent {
			t.Errorf("%s moved %.4f%% of the file, want under %v%%", what, share, percent)
		}
		if want := b3sum(t, c.path("source")); stored.BLAKE3 != want {
			t.Errorf("%s: the digest is %s, but b3sum says %s", what, stored.BLAKE3, want)
		}
	}
	put("unchanged", 0.1)

	file, err := os.Create(c.path("source"))
	must(t, err)
	_, err = io.Copy(file, io.MultiReader(strings.NewReader("0123456789"), io.LimitReader(contentStream(1), gib)))
	must(t, err)
	must(t, file.Close())
	put("10 bytes inserted at the front", 0.5)

	random := seeded(1)
	for i := range byte(20) {
		overwrite(t, c.path("source"), random.Int64N(gib-4*kib), content(2+i, 4*kib))
	}
	put("20 scattered edits of 4 KiB", 2)

	want := b3sum(t, c.path("source"))
	must(t, os.Remove(c.path("source")))
	c.startLong("get", "source").succeeds()
	if got := b3sum(t, c.path("source")); got != want {
		t.Errorf("the copy has the digest %s, want %s", got, want)
	}
}
