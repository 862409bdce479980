package access

import (
	"context"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/names"
	"github.com/haul/haul/internal/transfer"
)

// A Ref points to a file. Of the fields that are set, Transfer counts first, and then File.
// For a share of one file, the zero Ref means that file.
type Ref struct {
	Name, File, Transfer string
	// Version, unless 0, picks one version of Name.
	Version int64
}

// find returns the file that ref points to, if the caller may use the scope on it.
func (c *Caller) find(ctx context.Context, scope string, ref Ref) (f catalog.File, err error) {
	engine := c.gate.engine
	if err := c.Need(scope); err != nil {
		return f, err
	}
	switch {
	case ref.Version != 0 && c.isLink():
		return f, control.Errorf(control.CodeForbidden, "a link gives no other versions")
	case ref.Transfer != "":
		t, err := c.own(ctx, ref.Transfer)
		if err != nil {
			return f, err
		}
		return engine.FileOf(ctx, t)
	case ref.File != "":
		if f, err = engine.File(ctx, ref.File); err == nil && !(c.reaches(f) && c.seesVersion(ctx, f)) { //nolint:staticcheck // clearer so
			return catalog.File{}, transfer.NoFile(ref.File)
		}
		return f, err
	case c.credential.File != "":
		if f, err = c.sharedFile(ctx); err == nil && ref.Name != "" && names.Key(ref.Name) != names.Key(c.show(f).Name) {
			return catalog.File{}, transfer.NoName(ref.Name)
		}
		return f, err
	case ref.Name != "":
		name, err := c.allowName(scope, ref.Name)
		if err != nil {
			return f, err
		}
		if f, err = engine.Resolve(ctx, name); err == nil && !c.reaches(f) || control.CodeOf(err) == control.CodeNotFound {
			return catalog.File{}, transfer.NoName(ref.Name)
		} else if err == nil && ref.Version != 0 {
			return engine.Version(ctx, f.Name, ref.Version)
		}
		return f, err
	}
	return f, control.Errorf(control.CodeInvalidRequest, "give a name, or the id of a file or a transfer")
}

// allowName is allow for a whole name. It checks the name as given, so that no error shows a link's folder.
func (c *Caller) allowName(scope, given string) (string, error) {
	name, err := c.allow(scope, given)
	if err != nil {
		return "", err
	} else if err := names.Check(given); err != nil {
		return "", err
	} else if len(name) > names.MaxLength {
		return "", control.Errorf(control.CodeInvalidName, "the name is too long for this link, which leaves %d bytes; choose a shorter one", names.MaxLength-len(c.root()))
	}
	return name, nil
}

// seesVersion keeps a folder's share to the newest versions.
func (c *Caller) seesVersion(ctx context.Context, f catalog.File) bool {
	if !c.isLink() || c.credential.File != "" {
		return true
	}
	newest, err := c.gate.engine.Newest(ctx, f.Name)
	return err == nil && newest != nil && newest.ID == f.ID
}

func (c *Caller) sharedFile(ctx context.Context) (catalog.File, error) {
	f, err := c.gate.engine.File(ctx, c.credential.File)
	if control.CodeOf(err) == control.CodeNotFound {
		err = control.Errorf(control.CodeExpired, "the file behind this link was removed; ask for a new link")
	}
	return f, err
}

// Stat returns a file.
func (c *Caller) Stat(ctx context.Context, ref Ref) (control.File, error) {
	f, err := c.find(ctx, control.ScopeRead, ref)
	return c.show(f), err
}

// Remove removes one version, or every version of a name, and returns what it removed.
func (c *Caller) Remove(ctx context.Context, ref Ref) ([]control.File, error) {
	f, err := c.find(ctx, control.ScopeDelete, ref)
	if err != nil {
		return nil, err
	}
	var removed []catalog.File
	if ref.File != "" || ref.Transfer != "" || ref.Version != 0 {
		removed, err = c.gate.engine.RemoveFile(ctx, f.ID, c.ID())
	} else {
		removed, err = c.gate.engine.RemoveName(ctx, f.Name, c.ID())
	}
	if err == nil {
		c.gate.log.Info("removed", "name", f.Name, "versions", len(removed), "by", c.ID())
	}
	return c.showAll(removed), err
}

// Hashes returns a page of the block values of a file, or of a transfer of the caller's.
func (c *Caller) Hashes(ctx context.Context, ref Ref, page transfer.HashPage) (control.HashesResult, error) {
	if ref.Transfer != "" {
		t, err := c.own(ctx, ref.Transfer)
		if err != nil {
			return control.HashesResult{}, err
		}
		return c.gate.engine.TransferHashes(ctx, t, page)
	}
	f, err := c.findBase(ctx, ref)
	if err != nil {
		return control.HashesResult{}, err
	}
	return c.gate.engine.FileHashes(ctx, f, page)
}

// Verify has the server hash blocks of a file again, and returns those that are damaged.
func (c *Caller) Verify(ctx context.Context, ref Ref, first, count int64) (ranges.Set, error) {
	maxBlocks := int64(64)
	if c.isLink() { // enough to report damage, and too little to keep a disk busy
		maxBlocks = 1
	}
	if first < 0 || count < 0 || count > maxBlocks {
		return ranges.Set{}, invalid("verify takes a first block, and a count of up to %d", maxBlocks)
	}
	f, err := c.find(ctx, control.ScopeRead, ref)
	if err != nil {
		return ranges.Set{}, err
	}
	return c.gate.engine.Verify(ctx, f, first, max(count, 1))
}
