package access

import (
	"context"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/names"
	"github.com/haul/haul/internal/transfer"
)

// minDropKey is the shortest key that finds a transfer through a drop.
// Its senders share one credential, so only a key that others cannot guess keeps them apart.
const minDropKey = 16

// maxLifetime keeps every expiry within what times can hold.
const maxLifetime = 100 * 366 * 24 * time.Hour

// Lifetime checks a number of seconds until something expires, where 0 means never.
func Lifetime(seconds int64) (time.Duration, error) {
	if seconds < 0 || seconds > int64(maxLifetime/time.Second) {
		return 0, control.Errorf(control.CodeInvalidRequest, "an expiry is up to 100 years from now, in seconds, or 0 for never; %d is not", seconds)
	}
	return time.Duration(seconds) * time.Second, nil
}

// An Upload is the answer to a Put: a Writer for the bytes or, if none are needed, the File.
type Upload struct {
	// Writer must be closed.
	Writer *transfer.Writer
	File   *control.File
	// Previous is the name's newest version, if the caller is a token that may read it or stored it.
	Previous *control.File
}

// Put begins or resumes an upload. If digest is known and is that of a sound Previous, no transfer begins:
// the result is that version or, if anything else about it differs, a new one with the same content.
func (c *Caller) Put(ctx context.Context, spec transfer.Upload, digest blockhash.Value) (up Upload, err error) {
	engine := c.gate.engine
	var previous *catalog.File
	if err = c.Need(control.ScopeWrite); err == nil && spec.Transfer != "" {
		_, err = c.OwnUpload(ctx, spec.Transfer)
	} else if err == nil {
		previous, err = c.prepare(ctx, &spec)
	}
	if err != nil {
		return Upload{}, err
	}
	if previous != nil {
		up.Previous = &previous.File
	}
	if up.File, err = c.reuse(ctx, previous, spec, digest); up.File != nil || err != nil {
		return up, err
	}
	if up.Writer, err = engine.Put(ctx, spec); err != nil {
		return Upload{}, err
	}
	if t := up.Writer.Transfer(); t.Finished {
		up.Writer.Close()
		f, err := engine.FileOf(ctx, t)
		return Upload{File: new(c.receipt(t.Name, f))}, err
	}
	return up, nil
}

// reuse returns the file that spec asks for if it can be had from the content of previous, and otherwise nil.
func (c *Caller) reuse(ctx context.Context, previous *catalog.File, spec transfer.Upload, digest blockhash.Value) (_ *control.File, err error) {
	engine := c.gate.engine
	if previous == nil || previous.BLAKE3 != digest.String() || previous.Size != spec.Size || !engine.SeemsSound(ctx, *previous) {
		return nil, nil //nolint:nilnil // the bytes are needed
	}
	f := *previous
	if !spec.MTime.IsZero() && !spec.MTime.Equal(f.MTime) || spec.Executable != f.Executable || spec.Lifetime != 0 || !f.Expires.IsZero() {
		f, err = engine.Republish(ctx, f, spec)
	} else if spec.Keep > 0 {
		err = engine.Prune(ctx, f.Name, spec.Keep, c.ID())
	}
	if control.CodeOf(err) == control.CodeNotFound {
		return nil, nil //nolint:nilnil // it was just removed
	}
	return &f.File, err
}

// Store publishes a small file whose bytes are data. It is unchanged if, as for Put, the name had that content.
func (c *Caller) Store(ctx context.Context, spec transfer.Upload, data []byte, digest blockhash.Value) (_ control.File, unchanged bool, err error) {
	if err := c.Need(control.ScopeWrite); err != nil {
		return control.File{}, false, err
	}
	unlock, err := c.gate.engine.LockStores(ctx, c.ID(), spec.Name)
	if err != nil {
		return control.File{}, false, err
	}
	defer unlock()
	previous, err := c.prepare(ctx, &spec)
	if err != nil {
		return control.File{}, false, err
	}
	if f, err := c.reuse(ctx, previous, spec, digest); f != nil {
		return *f, true, err
	}
	f, err := c.gate.engine.Store(ctx, spec, data, digest)
	return c.receipt(spec.Name, f), false, err
}

// StallTimeout returns how long a sender may send nothing.
func (g *Gate) StallTimeout() time.Duration { return g.engine.StallTimeout() }

// prepare checks that the caller may store a name, completes spec,
// and returns what the caller may know of the newest version.
func (c *Caller) prepare(ctx context.Context, spec *transfer.Upload) (previous *catalog.File, err error) {
	if spec.Name == "" {
		spec.Name = names.Anonymous
	}
	if spec.Name, err = c.allowName(control.ScopeWrite, spec.Name); err != nil {
		return nil, err
	}
	if spec.Keep != 0 {
		if err := c.Need(control.ScopeDelete); err != nil {
			return nil, err
		}
	}
	spec.Owner, spec.Account = c.ID(), c.credential.Account
	if c.isLink() {
		if spec.Match >= transfer.MatchKey && len(spec.Key) < minDropKey {
			spec.Match = transfer.MatchID
		}
		spec.Executable = false // a stranger's file does not get to say that it runs
		if spec.Lifetime != 0 {
			err = control.Errorf(control.CodeForbidden, "what is sent to a drop cannot be given an expiry")
		}
		return nil, err
	}
	previous, err = c.gate.engine.Newest(ctx, spec.Name)
	if err != nil || previous == nil || !c.has(control.ScopeRead) && previous.Owner != c.ID() {
		return nil, err
	}
	return previous, nil
}

// receipt returns a stored file as its sender sees it. That a drop gave it another name
// would tell of someone else's file.
func (c *Caller) receipt(name string, f catalog.File) control.File {
	if c.isLink() {
		f.Name = name
	}
	return c.show(f)
}

// OwnUpload returns the record of an upload of the caller's.
func (c *Caller) OwnUpload(ctx context.Context, id string) (catalog.Transfer, error) {
	if !c.has(control.ScopeWrite) { // what a link began before it expired, it may finish
		return catalog.Transfer{}, c.Need(control.ScopeWrite)
	}
	t, err := c.own(ctx, id)
	if err == nil && t.Direction != control.Upload {
		return t, control.Errorf(control.CodeInvalidRequest, "transfer %s is a download, not an upload", id)
	}
	return t, err
}

// Commit publishes an upload of the caller's. If digest is known, the content must have it.
func (c *Caller) Commit(ctx context.Context, id string, digest blockhash.Value) (control.File, error) {
	t, err := c.OwnUpload(ctx, id)
	if err != nil {
		return control.File{}, err
	}
	f, err := c.gate.engine.Commit(ctx, id, digest)
	return c.receipt(t.Name, f), err
}

// Discard forgets ranges of an upload of the caller's, and returns what is missing.
func (c *Caller) Discard(ctx context.Context, id string, discarded ranges.Set) (ranges.Set, error) {
	if _, err := c.OwnUpload(ctx, id); err != nil {
		return ranges.Set{}, err
	}
	return c.gate.engine.Discard(ctx, id, discarded)
}
