package client

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"unicode/utf8"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/names"
)

// checkFile refuses a description that no honest server gives.
func checkFile(f control.File) error {
	if err := names.Check(f.Name); err != nil {
		return err
	}
	// An empty file has no block whose check would show a wrong digest.
	digest, err := blockhash.Parse(f.BLAKE3)
	if err != nil || f.Size < 0 || f.Size > control.MaxOffset || f.Size == 0 && digest != blockhash.Sum(nil, 0, 0) {
		return fmt.Errorf("the server describes %q with an impossible size or digest", f.Name)
	}
	return nil
}

// checkStored refuses the server's word that it stored f, unless f has the digest of what was sent.
func checkStored(f control.File, digest string) error {
	if f.BLAKE3 != digest {
		return fmt.Errorf("the server says that it stored the digest %.64q, but the upload has %s", f.BLAKE3, digest)
	}
	return checkFile(f)
}

// check refuses a name that JSON would not carry unchanged.
func (r Ref) check() error {
	if r.Name == "" {
		return nil
	}
	return names.Check(r.Name)
}

// Whoami says what the client's token or link is, and may do.
func (c *Client) Whoami(ctx context.Context) (id control.Identity, err error) {
	err = c.line.ask(ctx, control.Request{Op: control.OpWhoami}, &id)
	return id, err
}

// Stat describes a file.
func (c *Client) Stat(ctx context.Context, ref Ref) (control.File, error) {
	return c.line.stat(ctx, c.resolve(ref))
}

func (l *line) stat(ctx context.Context, ref Ref) (control.File, error) {
	var result control.FileResult
	if err := ref.check(); err != nil {
		return result.File, err
	}
	if err := l.ask(ctx, ref.request(control.OpStat), &result); err != nil {
		return result.File, err
	}
	return result.File, checkFile(result.File)
}

// ListOptions narrow a listing.
type ListOptions struct {
	// Prefix starts every name listed.
	Prefix string
	// Search is somewhere in every name listed, in any letter case.
	Search string
	// Versions lists every version of each name, oldest first.
	Versions bool
}

// List yields the newest version of each name, in the order of the names' bytes.
// It ends after an error.
func (c *Client) List(ctx context.Context, opts ListOptions) iter.Seq2[control.File, error] {
	return pages(func(cursor string) ([]control.File, string, error) {
		if !utf8.ValidString(opts.Prefix) {
			return nil, "", names.Check(opts.Prefix)
		}
		var page control.FilesResult
		err := c.line.ask(ctx, control.Request{Op: control.OpList, Prefix: opts.Prefix, Search: opts.Search, Versions: opts.Versions, Cursor: cursor}, &page)
		for i := 0; err == nil && i < len(page.Files); i++ {
			err = checkFile(page.Files[i])
		}
		return page.Files, page.Cursor, err
	})
}

// TransfersOptions is empty so far.
type TransfersOptions struct{}

// Transfers yields the token's unfinished transfers, or everyone's for an admin.
// It ends after an error.
func (c *Client) Transfers(ctx context.Context, opts TransfersOptions) iter.Seq2[control.Transfer, error] {
	return pages(func(cursor string) ([]control.Transfer, string, error) {
		var page control.TransfersResult
		err := c.line.ask(ctx, control.Request{Op: control.OpTransfers, Cursor: cursor}, &page)
		for i := 0; err == nil && i < len(page.Transfers); i++ {
			err = names.Check(page.Transfers[i].Name)
		}
		return page.Transfers, page.Cursor, err
	})
}

func pages[T any](fetch func(cursor string) (items []T, next string, err error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for cursor := ""; ; {
			items, next, err := fetch(cursor)
			if err == nil && next != "" && next == cursor {
				err = errors.New("the server gives the same page again and again")
			}
			if err != nil {
				yield(*new(T), err)
				return
			}
			for _, item := range items {
				if !yield(item, nil) {
					return
				}
			}
			if cursor = next; cursor == "" {
				return
			}
		}
	}
}

// Remove removes every version of a name, or one version by its id, and returns what
// it removed. If the connection was lost before the answer came, that list may be empty.
func (c *Client) Remove(ctx context.Context, ref Ref) ([]control.File, error) {
	if err := ref.check(); err != nil {
		return nil, err
	}
	var result control.FilesResult
	err := c.delete(ctx, ref.request(control.OpRemove), &result)
	for i := 0; err == nil && i < len(result.Files); i++ {
		err = checkFile(result.Files[i])
	}
	if err != nil {
		return nil, err
	}
	return result.Files, nil
}

// Abort deletes an unfinished transfer, and frees what it holds on the server.
func (c *Client) Abort(ctx context.Context, transferID string) error {
	return c.delete(ctx, control.Request{Op: control.OpAbort, Transfer: transferID}, nil)
}

// delete makes a request which, if its reply is lost, finds nothing to delete the next time.
func (c *Client) delete(ctx context.Context, req control.Request, result any) error {
	repeated := false
	return (&retrier{line: c.line}).run(ctx, func(cn *conn) error {
		err := cn.ask(ctx, req, result)
		if repeated && control.CodeOf(err) == control.CodeNotFound {
			return nil
		}
		repeated = true
		return err
	})
}
