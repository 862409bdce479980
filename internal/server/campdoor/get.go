package campdoor

import (
	"context"
	"fmt"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/server/ops"
)

// maxGetRanges bounds the memory that a session's downloads hold for what their receiver has.
const maxGetRanges = 1 << 16

func (c *conn) holdRanges(change int) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.getRanges += change
	return c.getRanges
}

// get begins a download. Its transaction starts once the reply, which names it, is queued.
func (c *conn) get(r *request) (result control.GetResult, err error) {
	flow, noPull := camp.Pull, c.session.CheckPull()
	switch {
	case r.Mode == control.ModePush, r.Mode == "" && noPull != nil:
		flow = camp.Push
	case r.Mode == control.ModePull && noPull != nil:
		return result, noPull
	case r.Mode == control.ModePull, r.Mode == "":
	default:
		return result, control.Errorf(control.CodeInvalidRequest, "the mode is %q or %q, not %.40q", control.ModePull, control.ModePush, r.Mode)
	}
	ctx, cancel := context.WithCancel(c.session.Context())
	content, delivery, record, err := c.caller.Get(ctx, ops.Ref(r.Request), r.Key, r.Have)
	if err != nil {
		cancel()
		return result, err
	}
	held := c.holdRanges(record.Ranges.Count())
	end := func() {
		c.holdRanges(-record.Ranges.Count())
		delivery.End(access.Unconfirmed) // only have says what has arrived
		content.Close()
		cancel()
	}
	if held > maxGetRanges {
		end()
		return result, &control.Error{Code: control.CodeLimitExceeded, Retry: true,
			Message: fmt.Sprintf("the downloads on this connection have over %d separate ranges; let one end first", maxGetRanges)}
	}
	out, err := c.session.Offer(content.File.Name, content.File.Size, flow)
	if err != nil {
		end()
		return result, err
	}
	r.afterReply = func() {
		c.work.Go(func() {
			defer end()
			if err := out.Send(ctx, delivery, record.Ranges); err != nil {
				out.Cancel(c.refusal(err))
			}
		})
	}
	return control.GetResult{Transfer: record.ID, Tx: out.ID(), File: content.File, Missing: record.Missing()}, nil
}
