package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/haul/haul/internal/units"
)

// A resumed transfer should deliver its first new byte within this many round trips, plus the allowance.
const (
	resumeRoundTrips = 3
	resumeAllowance  = 200 * time.Millisecond
)

// resume times a command from its start until its first TX_CHUNK has crossed the link.
func (b *bench) resume(ctx context.Context) error {
	src, err := writeSparse(filepath.Join(b.tmpfs, "source"), b.size)
	if err != nil {
		return err
	}
	t := b.onTmpfs(src)
	t.link, t.library = longLink(), b.disk
	t.link.watchChunks = true
	if err := b.resumeTable(ctx, "an upload", t, haul.resumeUpload); err != nil {
		return err
	}
	return b.resumeTable(ctx, "a download", t, haul.resumeDownload)
}

func (b *bench) resumeTable(ctx context.Context, what string, t trial, run func(haul, context.Context, trial) (sample, error)) error {
	work := fmt.Sprintf("Resume %s at 90%% of %s", what, units.FormatSize(b.size))
	hauls := b.eachHaul(t, "", run)
	if err := b.alternate(ctx, work, hauls); err != nil {
		return err
	}
	limit := float64((resumeRoundTrips*t.link.roundTrip + resumeAllowance).Milliseconds())
	b.table(work, append([]string{"First new byte, ms", "Least to most", "MiB moved", "Seconds"}, costHeadings...))
	for _, c := range hauls {
		waits := c.column(func(s sample) float64 { return s.traffic.firstChunk.Sub(s.client.started).Seconds() * 1000 })
		b.line(c.name, append([]string{
			fmt.Sprintf("%.0f", median(waits)),
			fmt.Sprintf("%.0f to %.0f", slices.Min(waits), slices.Max(waits)),
			fmt.Sprintf("%.0f", median(c.column(bytesMoved))/mib),
			fmt.Sprintf("%.2f", median(c.column(seconds))),
		}, c.costs()...))
		b.verdicts = append(b.verdicts, verdict{
			work: work, haul: c.name, figure: fmt.Sprintf("%.0f ms", median(waits)),
			beside: fmt.Sprintf("a round trip, %d ms", t.link.roundTrip.Milliseconds()),
			result: fmt.Sprintf("%.1f round trips", median(waits)/1000/t.link.roundTrip.Seconds()),
			target: fmt.Sprintf("under %.0f ms", limit), met: median(waits) < limit,
		})
	}
	return nil
}

func (h haul) resumeUpload(ctx context.Context, t trial) (sample, error) {
	s, err := h.interruptAndResume(ctx, t, h.putArgs(t))
	if err != nil {
		return s, err
	}
	return s, h.verifyStored(ctx, t)
}

func (h haul) resumeDownload(ctx context.Context, t trial) (sample, error) {
	t, err := h.stock(ctx, t)
	if err != nil {
		return sample{}, err
	}
	s, err := h.interruptAndResume(ctx, t, h.getArgs(t))
	if err != nil {
		return s, err
	}
	return s, t.source.verify(t.output())
}

// interruptAndResume runs a command at full speed until its connection is cut at 90%, and then
// measures it again over the trial's link. A new server answers at the same address.
func (h haul) interruptAndResume(ctx context.Context, t trial, args []string) (sample, error) {
	cut := t
	cut.link = &link{cutAfter: t.source.size / 10 * 9}
	first, err := h.serve(ctx, cut, h.client(ctx, t, append(slices.Clone(args), "--retry-for", "0")...))
	if err == nil {
		return sample{}, errors.New("the transfer finished although its connection was cut")
	}
	if first.traffic.bytes < cut.link.cutAfter {
		return sample{}, err
	}

	again := *t.link
	again.address, t.link = first.traffic.address, &again
	s, err := h.serve(ctx, t, h.client(ctx, t, args...))
	switch {
	case err != nil:
		return s, err
	case s.traffic.firstChunk.IsZero():
		return s, errors.New("no TX_CHUNK crossed the link")
	case s.traffic.bytes >= t.source.size:
		return s, errors.New("the transfer started over")
	}
	return s, nil
}
