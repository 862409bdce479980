package campdoor

import (
	"context"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/transfer"
)

// perform carries a request out, and returns its result.
func (c *conn) perform(ctx context.Context, r *request) (any, error) {
	if r.Op == control.OpPut {
		return c.put(ctx, r)
	} else if r.Op == control.OpStore {
		return c.store(ctx, r)
	}
	if r.invalid != nil {
		return nil, r.invalid
	}
	switch r.Op {
	case control.OpCommit:
		return c.commit(ctx, r)
	case control.OpDiscard:
		missing, err := c.caller.Discard(ctx, r.Transfer, r.Ranges)
		return control.MissingResult{Missing: missing}, err
	case control.OpGet:
		return c.get(r)
	case control.OpHave:
		missing, err := c.caller.Have(ctx, r.Transfer, r.Ranges)
		return control.MissingResult{Missing: missing}, err
	case control.OpHashes:
		return c.caller.Hashes(ctx, r.ref(), transfer.HashPage{First: r.First, Count: r.Count, Span: r.Span})
	case control.OpVerify:
		damaged, err := c.caller.Verify(ctx, r.ref(), r.First, r.Count)
		return control.VerifyResult{Damaged: damaged}, err
	case control.OpChunks:
		return c.caller.Chunks(ctx, r.ref(), r.Offset, r.Average)
	case control.OpCopy:
		return struct{}{}, c.copy(ctx, r)
	case control.OpFollow:
		return c.follow(ctx, r)
	case control.OpAbort:
		return struct{}{}, c.caller.Abort(ctx, r.Transfer)
	case control.OpCancel:
		return struct{}{}, c.cancel(r)
	case control.OpStat:
		file, err := c.caller.Stat(ctx, r.ref())
		return control.FileResult{File: file}, err
	case control.OpList:
		return c.list(ctx, r)
	case control.OpRemove:
		removed, err := c.caller.Remove(ctx, r.ref())
		return control.FilesResult{Files: fitting(removed)}, err
	case control.OpTransfers:
		return c.transfers(ctx, r)
	case control.OpWhoami:
		return c.caller.Identity(ctx)
	case control.OpWatch:
		return c.watch(ctx, r)
	}
	return nil, control.Errorf(control.CodeUnknownOp, "this server has no operation %.40q; check the spelling, or update the server", r.Op)
}

func (r *request) ref() access.Ref {
	return access.Ref{Name: r.Name, File: r.File, Transfer: r.Transfer, Version: r.Version}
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

func (c *conn) list(ctx context.Context, r *request) (control.FilesResult, error) {
	listing := access.Listing{Prefix: r.Prefix, Search: r.Search, Versions: r.Versions, Cursor: r.Cursor, Limit: r.Limit}
	page, err := c.caller.List(ctx, listing)
	if fit := fitting(page.Files); len(fit) < len(page.Files) {
		page = control.FilesResult{Files: fit, Cursor: listing.CursorAfter(fit[len(fit)-1])}
	}
	return page, err
}

func (c *conn) transfers(ctx context.Context, r *request) (control.TransfersResult, error) {
	page, err := c.caller.Transfers(ctx, r.Cursor, r.Limit)
	if fit := fitting(page.Transfers); len(fit) < len(page.Transfers) {
		page = control.TransfersResult{Transfers: fit, Cursor: fit[len(fit)-1].ID}
	}
	return page, err
}
