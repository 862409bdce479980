package campdoor

import (
	"context"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
)

// follow tells how an upload stands, and pushes the durable blocks that the follower lacks.
func (c *conn) follow(ctx context.Context, r *request) (result control.FollowResult, err error) {
	ctx, cancel := c.untilClosed(ctx)
	defer cancel()
	g, err := c.caller.Follow(ctx, r.Name, r.Upload, r.Offset)
	if err != nil {
		return result, err
	} else if g.File != nil {
		return control.FollowResult{Size: g.File.Size, Done: g.File.Size, File: &g.File.File}, nil
	}
	result = control.FollowResult{Upload: g.Upload.Content, Size: g.Upload.Size, Done: g.Upload.Ranges.Len(), Active: g.Active}
	if g.Blocks == nil {
		return result, nil
	}
	out, err := c.session.Offer(r.Name, r.Offset+int64(len(g.Hashes))*control.BlockSize, camp.Push)
	if err != nil {
		_ = g.Blocks.Close() // it was only read
		return result, err
	}
	r.afterReply = func() {
		c.work.Go(func() {
			defer g.Blocks.Close()
			if err := out.Send(c.session.Context(), g.Blocks, ranges.Span(0, r.Offset)); err != nil {
				out.Cancel(c.refusal(err))
			}
		})
	}
	result.Tx, result.Hashes = new(out.ID()), g.Hashes
	return result, nil
}
