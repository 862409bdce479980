package access

import (
	"context"
	"slices"
	"strings"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/transfer"
	"github.com/haul/haul/internal/version"
)

// MaxPage is the most files or transfers on one page.
const MaxPage = 1000

// A Caller is someone whose credential was accepted. Its methods are the engine's
// operations, as far as the credential allows them. It is safe for concurrent use.
type Caller struct {
	token  catalog.Token
	engine *transfer.Engine
}

// Identity says who the caller is.
func (c *Caller) Identity() control.Identity {
	return control.Identity{ID: c.token.ID, Scopes: c.token.Scopes, Prefix: c.token.Prefix, Server: version.String()}
}

func (c *Caller) has(scope string) bool {
	return slices.Contains(c.token.Scopes, scope) || slices.Contains(c.token.Scopes, ScopeAdmin)
}

func (c *Caller) reaches(name string) bool { return strings.HasPrefix(name, c.token.Prefix) }

// need refuses a caller without the scope.
func (c *Caller) need(scope string) error {
	if !c.has(scope) {
		return control.Errorf(control.CodeForbidden, "this token lacks the %s scope; use one that has it", scope)
	}
	return nil
}

// allow refuses a caller that may not use the scope on a name.
func (c *Caller) allow(scope, name string) error {
	if err := c.need(scope); err != nil {
		return err
	}
	if !c.reaches(name) {
		return control.Errorf(control.CodeForbidden, "this token reaches only names that start with %q", c.token.Prefix)
	}
	return nil
}

// own returns a transfer of the caller's. Only an admin can tell that another's exists.
func (c *Caller) own(ctx context.Context, id string) (catalog.Transfer, error) {
	if id == "" {
		return catalog.Transfer{}, control.Errorf(control.CodeInvalidRequest, "give the id of a transfer")
	}
	t, err := c.engine.Transfer(ctx, id)
	if err == nil && t.Owner != c.token.ID && !c.has(ScopeAdmin) {
		return catalog.Transfer{}, transfer.NoTransfer(id)
	}
	return t, err
}

// Transfers returns a page of the caller's unfinished transfers, or of everyone's for an admin.
func (c *Caller) Transfers(ctx context.Context, cursor string, limit int) (result control.TransfersResult, err error) {
	owner := c.token.ID
	if c.has(ScopeAdmin) {
		owner = ""
	}
	result.Transfers, result.Cursor, err = page(limit,
		func(limit int) ([]control.Transfer, error) { return c.engine.Transfers(ctx, owner, cursor, limit) },
		func(t control.Transfer) string { return t.ID })
	return result, err
}

// Abort deletes an unfinished transfer of the caller's.
func (c *Caller) Abort(ctx context.Context, id string) error {
	if _, err := c.own(ctx, id); err != nil {
		return err
	}
	return c.engine.Abort(ctx, id)
}

// page fetches up to limit items, and returns the cursor of the next page if there is one.
// A limit of 0, or one over MaxPage, means MaxPage.
func page[T any](limit int, fetch func(limit int) ([]T, error), cursor func(T) string) ([]T, string, error) {
	if limit < 0 {
		return nil, "", control.Errorf(control.CodeInvalidRequest, "a page's limit cannot be negative")
	} else if limit == 0 || limit > MaxPage {
		limit = MaxPage
	}
	items, err := fetch(limit + 1)
	if err != nil || len(items) <= limit {
		return items, "", err
	}
	return items[:limit], cursor(items[limit-1]), nil
}
