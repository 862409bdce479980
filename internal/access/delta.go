package access

import (
	"context"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/transfer"
)

// findBase returns a file that the caller may build on or compare with: one that it
// may read, or that it stored itself. Of any other it learns nothing, not even that it exists.
func (c *Caller) findBase(ctx context.Context, ref Ref) (catalog.File, error) {
	if c.has(control.ScopeRead) || c.isLink() || !c.has(control.ScopeWrite) {
		return c.find(ctx, control.ScopeRead, ref)
	}
	f, err := c.find(ctx, control.ScopeWrite, ref)
	if err == nil && f.Owner != c.ID() || control.CodeOf(err) == control.CodeNotFound {
		return catalog.File{}, control.Errorf(control.CodeForbidden, "this token lacks the read scope, so it can build only on files that it stored itself")
	}
	return f, err
}

// Chunks returns a page of the content-defined pieces of a file, for an upload that is to build on it.
func (c *Caller) Chunks(ctx context.Context, ref Ref, offset, average int64) (control.ChunksResult, error) {
	if err := c.Need(control.ScopeWrite); err != nil {
		return control.ChunksResult{}, err
	}
	f, err := c.findBase(ctx, ref)
	if err != nil {
		return control.ChunksResult{}, err
	}
	page, err := c.gate.engine.Chunks(ctx, f, offset, average)
	page.File = c.show(f)
	return page, err
}

// Copy fills ranges of an upload that the caller began from a file that it may build on.
func (c *Caller) Copy(ctx context.Context, w *transfer.Writer, ref Ref, copies []control.Copy) error {
	f, err := c.findBase(ctx, ref)
	if err != nil {
		return err
	}
	return w.Copy(ctx, f, copies)
}

// Follow looks at an upload of a name that the caller, a token, may read.
func (c *Caller) Follow(ctx context.Context, name, upload string, offset int64) (transfer.Glimpse, error) {
	if c.isLink() {
		return transfer.Glimpse{}, c.Need(control.ScopeAdmin)
	}
	name, err := c.allowName(control.ScopeRead, name)
	if err != nil {
		return transfer.Glimpse{}, err
	}
	return c.gate.engine.Follow(ctx, name, upload, offset)
}
