package client

import (
	"cmp"
	"context"
	"time"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/lease"
)

// spread fetches what w lacks over all the bundle's connections.
func (d *fileDownload) spread(w *partialWriter) (err error) {
	var board lease.Board
	missing := func() ranges.Set {
		written, _ := w.state()
		return written.Gaps(ranges.Range{End: d.file.Size})
	}
	safe := func() int64 {
		_, safe := w.state()
		return safe.Len()
	}
	window := min(cmp.Or(d.meter.window()/int64(len(d.bundle.lines)), lease.Window), lease.Window)
	d.line, err = d.bundle.race(w.ctx, d.line, safe, func(ctx context.Context, cn *conn) error {
		_, in, err := cn.get(ctx, d.ref.request(control.OpGet))
		if err != nil {
			return err
		}
		defer in.Close()
		w.confirmOn(cn)
		holder, dst := board.Join(), d.meter.paced(ctx, cn, w.writer(d.tree.NewFeed()))
		defer holder.Leave()
		for {
			err := in.Receive(ctx, dst, camp.ReceiveOptions{Window: window, Want: func(limit int64) ranges.Range { return holder.Take(missing(), limit) }})
			if err != nil || missing().Empty() {
				return err
			} else if in.Ended() {
				return errFinishedEarly
			}
			// The rest is on its way over other connections, and whichever brings the last byte ends this.
			select {
			case <-time.After(lease.Patience):
				holder.LosePatience()
			case <-ctx.Done():
				return context.Cause(ctx)
			}
		}
	})
	return err
}
