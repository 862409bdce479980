package access

import (
	"context"
	"strings"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/transfer"
)

// A Ref points to a file. Of the fields that are set, Transfer counts first, and then File.
type Ref struct {
	Name, File, Transfer string
}

// find returns the file that ref points to, if the caller may use the scope on it.
func (c *Caller) find(ctx context.Context, scope string, ref Ref) (f catalog.File, err error) {
	if err := c.need(scope); err != nil {
		return f, err
	}
	switch {
	case ref.Transfer != "":
		t, err := c.own(ctx, ref.Transfer)
		if err != nil {
			return f, err
		}
		return c.engine.FileOf(ctx, t)
	case ref.File != "":
		if f, err = c.engine.File(ctx, ref.File); err == nil && !c.reaches(f.Name) {
			return catalog.File{}, transfer.NoFile(ref.File)
		}
		return f, err
	case ref.Name != "":
		if err := c.allow(scope, ref.Name); err != nil {
			return f, err
		}
		if f, err = c.engine.Resolve(ctx, ref.Name); err == nil && !c.reaches(f.Name) {
			return catalog.File{}, transfer.NoName(ref.Name)
		}
		return f, err
	}
	return f, control.Errorf(control.CodeInvalidRequest, "give a name, or the id of a file or a transfer")
}

// Stat returns a file.
func (c *Caller) Stat(ctx context.Context, ref Ref) (control.File, error) {
	f, err := c.find(ctx, ScopeRead, ref)
	return f.File, err
}

// List returns a page of the newest versions of the names that start with prefix.
func (c *Caller) List(ctx context.Context, prefix, cursor string, limit int) (result control.FilesResult, err error) {
	if strings.HasPrefix(c.token.Prefix, prefix) {
		prefix = c.token.Prefix
	}
	if err := c.allow(ScopeRead, prefix); err != nil {
		return result, err
	}
	files, next, err := page(limit,
		func(limit int) ([]catalog.File, error) { return c.engine.Files(ctx, prefix, cursor, limit) },
		func(f catalog.File) string { return f.Name })
	return control.FilesResult{Files: public(files), Cursor: next}, err
}

// Remove removes one file by its id, or every version of a name, and returns what it removed.
func (c *Caller) Remove(ctx context.Context, ref Ref) ([]control.File, error) {
	f, err := c.find(ctx, ScopeDelete, ref)
	if err != nil {
		return nil, err
	}
	var removed []catalog.File
	if ref.File != "" || ref.Transfer != "" {
		removed, err = c.engine.RemoveFile(ctx, f.ID)
	} else {
		removed, err = c.engine.RemoveName(ctx, f.Name)
	}
	return public(removed), err
}

func public(files []catalog.File) []control.File {
	list := make([]control.File, len(files))
	for i, f := range files {
		list[i] = f.File
	}
	return list
}

// Hashes returns a page of the block values of a file, or of a transfer of the caller's.
func (c *Caller) Hashes(ctx context.Context, ref Ref, page transfer.HashPage) (control.HashesResult, error) {
	if ref.Transfer != "" {
		t, err := c.own(ctx, ref.Transfer)
		if err != nil {
			return control.HashesResult{}, err
		}
		return c.engine.TransferHashes(ctx, t, page)
	}
	f, err := c.find(ctx, ScopeRead, ref)
	if err != nil {
		return control.HashesResult{}, err
	}
	return c.engine.FileHashes(ctx, f, page)
}

// Get begins or resumes a download, and opens its file. The caller must close the Reader.
func (c *Caller) Get(ctx context.Context, ref Ref, key string, have *ranges.Set) (*transfer.Reader, catalog.Transfer, error) {
	var t catalog.Transfer
	f, err := c.find(ctx, ScopeRead, ref)
	if err != nil {
		return nil, t, err
	}
	r, err := c.engine.Open(ctx, f)
	if err != nil {
		return nil, t, err
	}
	if ref.Transfer != "" {
		t, err = c.engine.ResumeDownload(ctx, ref.Transfer, have)
	} else {
		t, err = c.engine.BeginDownload(ctx, transfer.Download{Owner: c.token.ID, File: f, Key: key, Have: have})
	}
	if err != nil {
		r.Close()
		return nil, t, err
	}
	return r, t, nil
}

// Have records ranges of a download as safe with its receiver, and returns what is still missing.
func (c *Caller) Have(ctx context.Context, id string, safe ranges.Set) (ranges.Set, error) {
	if _, err := c.own(ctx, id); err != nil {
		return ranges.Set{}, err
	}
	t, err := c.engine.Have(ctx, id, safe)
	return t.Missing(), err
}
