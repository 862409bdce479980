package access

import (
	"context"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/transfer"
)

// Content is an open file. Its bytes leave only through a [Delivery]. It must be closed.
type Content struct {
	File control.File

	caller *Caller
	reader *transfer.Reader
}

// Open opens a file. The context bounds the Content's whole life.
func (c *Caller) Open(ctx context.Context, ref Ref) (*Content, error) {
	f, err := c.find(ctx, control.ScopeRead, ref)
	if err != nil {
		return nil, err
	}
	return c.open(ctx, f)
}

func (c *Caller) open(ctx context.Context, f catalog.File) (*Content, error) {
	reader, err := c.gate.engine.Open(ctx, f)
	if control.CodeOf(err) == control.CodeNotFound {
		err = transfer.NoName(c.show(f).Name)
	}
	if err != nil {
		return nil, err
	}
	return &Content{File: c.show(f), caller: c, reader: reader}, nil
}

// Close lets go of the file.
func (ct *Content) Close() { ct.reader.Close() }

// Get begins or resumes a download that the catalog tracks, and returns the Delivery of its missing ranges.
// The caller must end that, and close the Content.
func (c *Caller) Get(ctx context.Context, ref Ref, key string, have *ranges.Set) (*Content, *Delivery, catalog.Transfer, error) {
	var t catalog.Transfer
	content, err := c.Open(ctx, ref)
	if err != nil {
		return nil, nil, t, err
	}
	engine := c.gate.engine
	if ref.Transfer != "" {
		t, err = engine.ResumeDownload(ctx, ref.Transfer, have)
	} else {
		t, err = engine.BeginDownload(ctx, transfer.Download{Owner: c.ID(), Account: c.credential.Account, File: content.reader.File, Key: key, Have: have})
	}
	if err != nil {
		content.Close()
		return nil, nil, t, err
	}
	delivery, err := content.Deliver(ctx, Want{Recipient: t.ID, Ranges: t.Missing(), Resumes: true, tracked: true})
	if err != nil {
		content.Close()
		if control.CodeOf(err) == control.CodeUsedUp {
			_ = engine.Abort(ctx, t.ID) // else it expires
		}
		return nil, nil, t, err
	}
	if t.Size == 0 && ref.Transfer == "" { // it is finished already, so no have will say so
		if err = delivery.claim(); err == nil {
			err = c.finished(ctx, t)
		}
		if err != nil {
			delivery.End(Aborted)
			content.Close()
			return nil, nil, t, err
		}
	}
	return content, delivery, t, nil
}

// Have records ranges of a download as safe with its receiver, and returns what is still missing.
func (c *Caller) Have(ctx context.Context, id string, safe ranges.Set) (ranges.Set, error) {
	before, err := c.own(ctx, id)
	if err != nil {
		return ranges.Set{}, err
	}
	t, err := c.gate.engine.Have(ctx, id, safe)
	if err == nil && t.Finished && !before.Finished {
		err = c.finished(ctx, t)
	}
	return t.Missing(), err
}

// finished tells of a download that its receiver has confirmed in full.
func (c *Caller) finished(ctx context.Context, t catalog.Transfer) error {
	f, err := c.gate.engine.FileOf(ctx, t)
	if err != nil {
		return nil //nolint:nilerr // a file that is gone has no more events
	}
	if c.IsLimited() {
		if err := c.reviseTally(ctx, f.ID, f.Size, func(l *ledger) error { l.close(t.ID); return nil }); err != nil {
			return err
		}
	}
	return c.gate.catalog.NoteDownloaded(ctx, t.Owner, f)
}
