package main

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/haul/haul/internal/units"
)

// scaleTolerance is how much more a byte, or memory, may cost in a file ten times as large.
const scaleTolerance = 0.15

// scale compares two sizes of file. Only the receiver's copy takes room on tmpfs: the
// sources are sparse, and a download is served from the disk's cache.
func (b *bench) scale(ctx context.Context) error {
	small, err := writeSparse(filepath.Join(b.tmpfs, "small"), b.size/10)
	if err != nil {
		return err
	}
	large, err := writeSparse(filepath.Join(b.tmpfs, "large"), b.size)
	if err != nil {
		return err
	}
	if err := b.compareSizes(ctx, "Upload", haul.upload, small, large); err != nil {
		return err
	}
	return b.compareSizes(ctx, "Download", haul.download, small, large)
}

func (b *bench) compareSizes(ctx context.Context, verb string, run func(haul, context.Context, trial) (sample, error), small, large source) error {
	enter := func(src source) []*contender {
		t := b.onTmpfs(src)
		t.library = b.disk
		return b.eachHaul(t, ", "+units.FormatSize(src.size), run)
	}
	smalls, larges := enter(small), enter(large)
	all := slices.Concat(smalls, larges)
	work := fmt.Sprintf("%s %s against %s", verb, units.FormatSize(large.size), units.FormatSize(small.size))
	if !b.onlyHaul { // a plain copy shows how much of any growth is the machine's
		for _, src := range []source{small, large} {
			all = append(all, &contender{name: "dd, " + units.FormatSize(src.size), trial: b.onTmpfs(src), run: ddCopy})
		}
	}
	if err := b.alternate(ctx, work, all); err != nil {
		return err
	}
	b.speedTable(work, all)

	for _, cost := range []struct {
		name, format string
		of           func(*contender) float64
	}{
		{"time", "%.2f s/GiB", func(c *contender) float64 { return gib / mib / c.speed() }},
		{"server memory", "%.0f MiB", func(c *contender) float64 { return c.peak(serverOf) }},
		{"client memory", "%.0f MiB", func(c *contender) float64 { return c.peak(clientOf) }},
	} {
		for i, h := range b.hauls {
			before, after := cost.of(smalls[i]), cost.of(larges[i])
			if before == 0 || after == 0 { // the system does not tell
				continue
			}
			growth := after/before - 1
			b.verdicts = append(b.verdicts, verdict{
				work: work + ": " + cost.name, haul: h.name,
				figure: fmt.Sprintf(cost.format, after), beside: fmt.Sprintf(cost.format, before),
				result: fmt.Sprintf("%+.0f%%", growth*100),
				target: fmt.Sprintf("at most %+.0f%%", scaleTolerance*100), met: growth <= scaleTolerance,
			})
		}
	}
	return nil
}
