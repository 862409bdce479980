package campdoor

import (
	"context"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/server/ops"
)

// perform carries a request out, and returns its result.
func (c *conn) perform(ctx context.Context, r *request) (any, error) {
	switch r.Op { // these refuse their transaction too, if they are invalid
	case control.OpPut:
		return c.put(ctx, r)
	case control.OpStore:
		return c.store(ctx, r)
	}
	if r.invalid != nil {
		return nil, r.invalid
	}
	switch r.Op {
	case control.OpCommit:
		return c.commit(ctx, r)
	case control.OpGet:
		return c.get(r)
	case control.OpCopy:
		return struct{}{}, c.copy(ctx, r)
	case control.OpFollow:
		return c.follow(ctx, r)
	case control.OpCancel:
		return struct{}{}, c.cancel(r)
	case control.OpWatch:
		return c.watch(ctx, r)
	}
	return ops.Perform(ctx, c.caller, r.Request)
}

func (c *conn) cancel(r *request) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if stop := c.watches[string(r.Request.Request)]; stop != nil {
		stop()
		return nil
	}
	target := c.requests[string(r.Request.Request)]
	if target == nil {
		return control.Errorf(control.CodeNotFound, "no request with the id %.60q is running; it may have finished", r.Request.Request)
	}
	target.cancel(control.Errorf(control.CodeCanceled, "the request was cancelled"))
	return nil
}
