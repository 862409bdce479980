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

// MaxPage is the usual limit on the items of a page.
const MaxPage = 1000

// A Caller is someone whose credential was accepted. Its methods are the engine's
// operations, as far as the credential allows them. It is safe for concurrent use.
//
// A link's holder gives and sees names relative to the link's folder.
type Caller struct {
	gate       *Gate
	credential catalog.Credential
}

// ID returns the id of the caller's credential, which is no secret.
func (c *Caller) ID() string { return c.credential.ID }

// Identity says who the caller is.
func (c *Caller) Identity(ctx context.Context) (control.Identity, error) {
	cr, err := c.gate.catalog.Credential(ctx, c.ID())
	id := control.Identity{ID: cr.ID, Kind: cr.Kind, Scopes: []string{}, Server: version.String()}
	if !c.isLink() {
		id.Scopes, id.Prefix, id.Quota, id.Used = cr.Scopes, cr.Prefix, cr.Quota, cr.Used
	}
	return id, err
}

func (c *Caller) isLink() bool { return c.credential.Kind != control.KindToken }

func (c *Caller) has(scope string) bool {
	return slices.Contains(c.credential.Scopes, scope) || slices.Contains(c.credential.Scopes, control.ScopeAdmin)
}

// root is what a link leaves out of names.
func (c *Caller) root() string {
	if !c.isLink() {
		return ""
	}
	return c.credential.Prefix[:strings.LastIndex(c.credential.Prefix, "/")+1]
}

func (c *Caller) reaches(f catalog.File) bool {
	return strings.HasPrefix(f.Name, c.credential.Prefix) && (c.credential.File == "" || c.credential.File == f.ID)
}

// show returns a file as the caller sees it.
func (c *Caller) show(f catalog.File) control.File {
	f.Name = strings.TrimPrefix(f.Name, c.root())
	return f.File
}

func (c *Caller) showAll(files []catalog.File) []control.File {
	list := make([]control.File, len(files))
	for i, f := range files {
		list[i] = c.show(f)
	}
	return list
}

// Need refuses a caller that lacks a scope, or whose credential has expired since it was shown.
func (c *Caller) Need(scope string) error {
	switch {
	case c.credential.Ended():
		return ended(c.credential)
	case c.has(scope):
		return nil
	case c.credential.Kind == control.KindShare:
		return control.Errorf(control.CodeForbidden, "this link is only for downloading")
	case c.credential.Kind == control.KindDrop:
		return control.Errorf(control.CodeForbidden, "this link is only for sending files")
	}
	return control.Errorf(control.CodeForbidden, "this token lacks the %s scope; use one that has it", scope)
}

// NeedWhole is Need for what is about the whole server, which links and tokens with a prefix may not see.
func (c *Caller) NeedWhole(scope string) error {
	if err := c.Need(scope); err != nil {
		return err
	}
	if c.isLink() || c.credential.Prefix != "" {
		return control.Errorf(control.CodeForbidden, "this needs a token that has the %s scope and no prefix", scope)
	}
	return nil
}

// allow returns the full name for one that the caller gave, if it may use the scope on that.
func (c *Caller) allow(scope, name string) (string, error) {
	if err := c.Need(scope); err != nil {
		return "", err
	}
	if name = c.root() + name; strings.HasPrefix(name, c.credential.Prefix) {
		return name, nil
	} else if c.isLink() {
		return "", transfer.NoName(strings.TrimPrefix(name, c.root()))
	}
	return "", control.Errorf(control.CodeForbidden, "this token reaches only names that start with %q", c.credential.Prefix)
}

// own returns a transfer of the caller's. Only an admin can tell that another's exists.
func (c *Caller) own(ctx context.Context, id string) (catalog.Transfer, error) {
	if id == "" {
		return catalog.Transfer{}, control.Errorf(control.CodeInvalidRequest, "give the id of a transfer")
	}
	t, err := c.gate.engine.Transfer(ctx, id)
	if err == nil && t.Owner != c.ID() && !c.has(control.ScopeAdmin) {
		return catalog.Transfer{}, transfer.NoTransfer(id)
	}
	return t, err
}

// Transfer describes a transfer of the caller's.
func (c *Caller) Transfer(ctx context.Context, id string) (control.Transfer, error) {
	t, err := c.own(ctx, id)
	if err != nil {
		return control.Transfer{}, err
	}
	return c.Describe(t), nil
}

// Describe returns a transfer as the caller sees it.
func (c *Caller) Describe(t catalog.Transfer) control.Transfer {
	t.Name = strings.TrimPrefix(t.Name, c.root())
	return c.gate.engine.Describe(t)
}

// Transfers returns a page of the caller's unfinished transfers, or of everyone's for an admin.
// The holders of a link may be strangers to each other, so they get none.
func (c *Caller) Transfers(ctx context.Context, cursor string, limit int) (result control.TransfersResult, err error) {
	owner := c.ID()
	if c.isLink() {
		return result, c.Need(control.ScopeAdmin)
	} else if c.has(control.ScopeAdmin) {
		owner = ""
	}
	var cut bool
	result.Transfers, result.Cursor, err = page(c.gate.maxPage, limit, c.Describe,
		func(limit int) (list []catalog.Transfer, err error) {
			list, cut, err = c.gate.catalog.Transfers(ctx, owner, cursor, limit)
			return list, err
		},
		func(t control.Transfer) string { return t.ID })
	if cut {
		result.Cursor = result.Transfers[len(result.Transfers)-1].ID
	}
	return result, err
}

// Abort deletes an unfinished transfer of the caller's.
func (c *Caller) Abort(ctx context.Context, id string) error {
	if _, err := c.own(ctx, id); err != nil {
		return err
	}
	return c.gate.engine.Abort(ctx, id)
}

// page fetches and shows up to limit records, and returns the cursor of the next page if there is one.
// A limit of 0, or one over most, means most.
func page[R, T any](most, limit int, show func(R) T, fetch func(limit int) ([]R, error), cursor func(T) string) ([]T, string, error) {
	if limit < 0 {
		return nil, "", control.Errorf(control.CodeInvalidRequest, "a page's limit cannot be negative")
	} else if limit == 0 || limit > most {
		limit = most
	}
	records, err := fetch(limit + 1)
	items := make([]T, min(len(records), limit))
	for i := range items {
		items[i] = show(records[i])
	}
	if len(records) <= limit {
		return items, "", err
	}
	return items, cursor(items[limit-1]), err
}
