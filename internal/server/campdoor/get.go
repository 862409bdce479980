package campdoor

import (
	"context"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
)

// get begins a download. Its transaction starts once the reply, which names it, is queued.
func (c *conn) get(r *request) (result control.GetResult, err error) {
	flow := camp.Pull
	switch r.Mode {
	case control.ModePush:
		flow = camp.Push
	case control.ModePull, "":
	default:
		return result, control.Errorf(control.CodeInvalidRequest, "the mode is %q or %q, not %.40q", control.ModePull, control.ModePush, r.Mode)
	}
	ctx, cancel := context.WithCancel(c.session.Context())
	reader, record, err := c.caller.Get(ctx, r.ref(), r.Key, r.Have)
	if err != nil {
		cancel()
		return result, err
	}
	out, err := c.session.Offer(reader.File.Name, reader.File.Size, flow)
	if err != nil {
		reader.Close()
		cancel()
		return result, err
	}
	r.afterReply = func() {
		c.work.Go(func() {
			defer cancel()
			defer reader.Close()
			if err := out.Send(ctx, reader, record.Ranges); err != nil {
				out.Cancel(c.refusal(err))
			}
		})
	}
	return control.GetResult{Transfer: record.ID, Tx: out.ID(), File: reader.File.File, Missing: record.Missing()}, nil
}
