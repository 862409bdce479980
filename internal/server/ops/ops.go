// Package ops carries out the control operations that move no file bytes and need no session, for every door that has them.
package ops

import (
	"bytes"
	"context"
	"encoding/json"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/transfer"
)

// Perform carries a request out, and returns its result, which fits one CAMP message.
func Perform(ctx context.Context, c *access.Caller, r control.Request) (any, error) {
	switch r.Op {
	case control.OpDiscard:
		missing, err := c.Discard(ctx, r.Transfer, r.Ranges)
		return control.MissingResult{Missing: missing}, err
	case control.OpHave:
		missing, err := c.Have(ctx, r.Transfer, r.Ranges)
		return control.MissingResult{Missing: missing}, err
	case control.OpHashes:
		return c.Hashes(ctx, Ref(r), transfer.HashPage{First: r.First, Count: r.Count, Span: r.Span})
	case control.OpVerify:
		damaged, err := c.Verify(ctx, Ref(r), r.First, r.Count)
		return control.VerifyResult{Damaged: damaged}, err
	case control.OpChunks:
		return c.Chunks(ctx, Ref(r), r.Offset, r.Average)
	case control.OpAbort:
		return struct{}{}, c.Abort(ctx, r.Transfer)
	case control.OpStat:
		file, err := c.Stat(ctx, Ref(r))
		return control.FileResult{File: file}, err
	case control.OpList:
		return list(ctx, c, r)
	case control.OpRemove:
		removed, err := c.Remove(ctx, Ref(r))
		return control.FilesResult{Files: fitting(removed)}, err
	case control.OpTransfers:
		return transfers(ctx, c, r)
	case control.OpWhoami:
		return c.Identity(ctx)
	}
	return nil, control.Errorf(control.CodeUnknownOp, "this server has no operation %.40q; check the spelling, or update the server", r.Op)
}

// Ref returns the file that a request names.
func Ref(r control.Request) access.Ref {
	return access.Ref{Name: r.Name, File: r.File, Transfer: r.Transfer, Version: r.Version}
}

func list(ctx context.Context, c *access.Caller, r control.Request) (control.FilesResult, error) {
	listing := access.Listing{Prefix: r.Prefix, Search: r.Search, Versions: r.Versions, Cursor: r.Cursor, Limit: r.Limit}
	page, err := c.List(ctx, listing)
	if fit := fitting(page.Files); len(fit) < len(page.Files) {
		page = control.FilesResult{Files: fit, Cursor: listing.CursorAfter(fit[len(fit)-1])}
	}
	return page, err
}

func transfers(ctx context.Context, c *access.Caller, r control.Request) (control.TransfersResult, error) {
	page, err := c.Transfers(ctx, r.Cursor, r.Limit)
	if fit := fitting(page.Transfers); len(fit) < len(page.Transfers) {
		page = control.TransfersResult{Transfers: fit, Cursor: fit[len(fit)-1].ID}
	}
	return page, err
}

// Encode is json.Marshal without the escapes for HTML, which would make names six times as long.
func Encode(v any) ([]byte, error) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(v)
	return bytes.TrimSuffix(text.Bytes(), []byte("\n")), err
}

// fitting returns as many of the items as fit into one message.
func fitting[T any](items []T) []T {
	room := camp.MaxPayload - 16<<10 // the rest is for the id and the cursor
	for i, item := range items {
		text, _ := Encode(item) // a failure shows when the reply is encoded
		if room -= len(text) + 1; room < 0 {
			return items[:max(i, 1)]
		}
	}
	return items
}
