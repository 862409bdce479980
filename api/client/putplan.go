package client

import (
	"context"
	"errors"
	"io"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/cdc"
)

// stretch is how much of a file is compared, copied and sent at a time.
// On S3 it bounds the parts that wait for their changed bytes.
const stretch = 1 << 30

// A plan is how a file is sent that builds on a base, or goes over several connections.
// What it leaves missing, an ordinary attempt then sends before it commits.
type plan struct {
	base   *base   // or nil
	bundle *bundle // or nil
	next   int64   // the offset from which it has not been carried out
}

// pending reports whether the plan has more to do for a file of the given size.
func (p *plan) pending(size int64) bool {
	return (p.base != nil && !p.base.unusable || p.bundle != nil) && p.next < size
}

// isSame reports whether the file has the content of a stored one. It stops at the first group of blocks that differs.
func (u *fileUpload) isSame(ctx context.Context, cn *conn, stored control.File) (bool, error) {
	groups, err := cn.hashes(ctx, Ref{File: stored.ID}, blockhash.GroupBlocks, 0, blockhash.GroupCount(u.size))
	if code := control.CodeOf(err); code == control.CodeNotFound || code == control.CodeForbidden {
		return false, nil
	} else if err != nil {
		return false, err
	}
	for i, theirs := range groups {
		group := int64(i)
		if err := u.tree.Fill(ctx, u.content, ranges.Span(group*groupSize, (group+1)*groupSize)); err != nil {
			return false, err
		} else if u.tree.Group(group) != theirs {
			return false, nil
		}
	}
	return true, nil
}

// sendStretch carries out the plan for the next stretch of the file.
func (u *fileUpload) sendStretch(ctx context.Context, cn *conn) error {
	within := ranges.Span(u.plan.next, u.size)
	building := u.plan.base != nil && !u.plan.base.unusable
	if building {
		within = ranges.Span(u.plan.next, min(u.plan.next+stretch, u.size))
	}
	out, err := cn.session.Offer(u.name, u.size, camp.Pull)
	if err != nil {
		return err
	}
	defer out.Cancel(nil)
	tx := out.ID()
	var answer control.PutResult
	if err := cn.ask(ctx, control.Request{Op: control.OpPut, Tx: &tx, Transfer: u.transfer, Ranges: within}, &answer); err != nil {
		return err
	} else if answer.File != nil {
		u.plan.next = u.size // the ordinary attempt finds out whether that is this file
		return errAgain
	}
	present := answer.Missing.Gaps(ranges.Range{End: u.size})
	u.reached(present.Len())
	u.meter.restart(present.Len(), u.size)
	defer rehash(ctx, u.tree, u.content, present)()

	if building {
		if err := u.copyShared(ctx, cn, tx, answer.Missing.Intersect(within)); err != nil {
			return err
		}
	}
	if u.plan.bundle == nil {
		err = u.serve(ctx, cn, out)
	} else {
		err = u.spread(ctx, within)
	}
	if err != nil {
		return err
	}
	u.plan.next = within.End()
	return errAgain
}

// serve answers a pull until the server needs nothing more.
func (u *fileUpload) serve(ctx context.Context, cn *conn, out *camp.Outgoing) error {
	err := out.Send(ctx, u.reader(ctx, cn, func() error { return nil }), ranges.Set{})
	if err == nil { // the next put takes over, so the last chunks must be in first
		err = out.Wait(ctx)
	}
	if errors.Is(err, camp.ErrCanceled) {
		return nil
	}
	return err
}

// copyShared has the server copy from the base what that shares with the missing ranges.
func (u *fileUpload) copyShared(ctx context.Context, cn *conn, tx uint32, missing ranges.Set) error {
	if missing.Empty() {
		return nil
	}
	type placed struct {
		cdc.Piece
		offset int64
	}
	var pieces []placed
	b := u.plan.base
	both, bothCtx := errgroup.WithContext(ctx)
	both.Go(func() error { return b.extend(bothCtx, cn, missing.End()) })
	both.Go(func() error {
		feed := u.tree.NewFeed()
		for r := range missing.All() {
			err := cdc.Cut(io.NewSectionReader(u.content, r.Start, r.Len()), b.average, func(p cdc.Piece, data []byte) error {
				feed.Add(data, r.Start)
				pieces, r.Start = append(pieces, placed{p, r.Start}), r.Start+int64(p.Length)
				return context.Cause(bothCtx)
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
	if err := both.Wait(); err != nil {
		return err
	}

	var copies []control.Copy
	for _, p := range pieces {
		copies, _ = b.match(copies, p.Piece, p.offset)
	}
	for batch := range slices.Chunk(copies, maxCopies) {
		if err := cn.ask(ctx, b.copyRequest(tx, batch), nil); err != nil {
			return b.excuse(err)
		}
		for _, c := range batch {
			u.meter.skipped(c.Length)
		}
	}
	return nil
}

// spread has the server pull the ranges within over all the bundle's connections.
func (u *fileUpload) spread(ctx context.Context, within ranges.Set) (err error) {
	var safe highWater
	u.line, err = u.plan.bundle.race(ctx, u.line, safe.get, func(ctx context.Context, cn *conn) error {
		out, err := cn.session.Offer(u.name, u.size, camp.Pull)
		if err != nil {
			return err
		}
		defer out.Cancel(nil)
		tx := out.ID()
		defer cn.watch(tx, func(durable ranges.Set) { safe.raise(durable.Len()) })()
		if err := cn.ask(ctx, control.Request{Op: control.OpPut, Tx: &tx, Transfer: u.transfer, Join: true, Ranges: within}, nil); err != nil {
			return err
		}
		return u.serve(ctx, cn, out)
	})
	return err
}
