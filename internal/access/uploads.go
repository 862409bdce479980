package access

import (
	"context"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/names"
	"github.com/haul/haul/internal/transfer"
)

// An Upload is the answer to a Put: a Writer for the bytes or, if none are needed, the File.
type Upload struct {
	// Writer must be closed.
	Writer *transfer.Writer
	File   *control.File
	// Previous is the name's newest version, if the caller may read it or stored it.
	Previous *control.File
}

// Put begins or resumes an upload. If digest is known, and the name's newest version
// has it and spec's mtime, that version is the result and no transfer begins.
func (c *Caller) Put(ctx context.Context, spec transfer.Upload, digest blockhash.Value) (up Upload, err error) {
	if spec.Transfer != "" {
		err = c.ownUpload(ctx, spec.Transfer)
	} else {
		if spec.Name == "" {
			spec.Name = names.Anonymous
		}
		spec.Owner = c.token.ID
		up.Previous, err = c.previous(ctx, spec.Name)
	}
	if err != nil {
		return Upload{}, err
	}
	if p := up.Previous; p != nil && p.BLAKE3 == digest.String() && p.Size == spec.Size && (spec.MTime.IsZero() || p.MTime.Equal(spec.MTime)) {
		up.File = p
		return up, nil
	}
	if up.Writer, err = c.engine.Put(ctx, spec); err != nil {
		return Upload{}, err
	}
	if t := up.Writer.Transfer(); t.Finished {
		up.Writer.Close()
		f, err := c.engine.FileOf(ctx, t)
		return Upload{File: &f.File}, err
	}
	return up, nil
}

// previous checks that the caller may store a name, and returns what it may know of the newest version.
func (c *Caller) previous(ctx context.Context, name string) (*control.File, error) {
	if err := c.allow(ScopeWrite, name); err != nil {
		return nil, err
	}
	f, err := c.engine.Newest(ctx, name)
	if err != nil || f == nil || !c.has(ScopeRead) && f.Owner != c.token.ID {
		return nil, err
	}
	return &f.File, nil
}

func (c *Caller) ownUpload(ctx context.Context, id string) error {
	if err := c.need(ScopeWrite); err != nil {
		return err
	}
	_, err := c.own(ctx, id)
	return err
}

// Commit publishes an upload of the caller's. If digest is known, the content must have it.
func (c *Caller) Commit(ctx context.Context, id string, digest blockhash.Value) (control.File, error) {
	if err := c.ownUpload(ctx, id); err != nil {
		return control.File{}, err
	}
	f, err := c.engine.Commit(ctx, id, digest)
	return f.File, err
}

// Discard forgets ranges of an upload of the caller's, and returns what is missing.
func (c *Caller) Discard(ctx context.Context, id string, discarded ranges.Set) (ranges.Set, error) {
	if err := c.ownUpload(ctx, id); err != nil {
		return ranges.Set{}, err
	}
	return c.engine.Discard(ctx, id, discarded)
}
