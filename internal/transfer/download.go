package transfer

import (
	"context"
	"errors"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/catalog"
)

// A Download describes what a receiver is about to fetch.
type Download struct {
	// Owner is the receiver's credential, and Account the token behind that.
	Owner, Account string
	File           catalog.File
	// Key, if set, finds the owner's unfinished download of the same name again.
	Key string
	// Have, if set, replaces the recorded ranges. Bytes past the file's end are ignored.
	Have *ranges.Set
}

// BeginDownload records a download, or resumes the one with the same key.
// One with that key that is pinned to another version is deleted.
func (e *Engine) BeginDownload(ctx context.Context, spec Download) (catalog.Transfer, error) {
	record := catalog.Transfer{
		ID: catalog.NewID(), Direction: control.Download, Owner: spec.Owner, Name: spec.File.Name, Key: spec.Key, Size: spec.File.Size, File: spec.File.ID,
		Account: spec.Account, Resumable: true,
	}
	if spec.Have != nil {
		record.Ranges = spec.Have.Intersect(ranges.Span(0, record.Size))
	}
	if err := errors.Join(checkKey(spec.Key), e.checkRanges(record.Ranges)); err != nil {
		return record, err
	}
	if spec.Key != "" {
		unlock, err := e.finding.lock(ctx, [...]string{control.Download, spec.Owner, record.Name, spec.Key})
		if err != nil {
			return record, err
		}
		defer unlock()
		found, err := e.catalog.Resumable(ctx, record)
		if err != nil {
			return record, err
		}
		for _, t := range found {
			if t.File == record.File {
				return e.ResumeDownload(ctx, t.ID, spec.Have)
			}
			if err := e.catalog.DeleteTransfer(ctx, t.ID); err != nil && !errors.Is(err, catalog.ErrNotFound) {
				return record, err
			}
		}
	}
	record.Finished = record.Missing().Empty()
	return e.create(ctx, record)
}

// ResumeDownload marks a download as active. If have is set, it replaces the recorded ranges.
func (e *Engine) ResumeDownload(ctx context.Context, id string, have *ranges.Set) (catalog.Transfer, error) {
	return e.reviseDownload(ctx, id, func(t catalog.Transfer) (ranges.Set, error) {
		if have == nil {
			return t.Ranges, nil
		}
		return have.Intersect(ranges.Span(0, t.Size)), nil
	})
}

// Have adds the ranges that a download's receiver has made safe.
func (e *Engine) Have(ctx context.Context, id string, safe ranges.Set) (catalog.Transfer, error) {
	return e.reviseDownload(ctx, id, func(t catalog.Transfer) (ranges.Set, error) {
		if safe.End() > t.Size {
			return safe, control.Errorf(control.CodeInvalidRange, "the ranges reach byte %d, past the size of %d", safe.End(), t.Size)
		}
		return t.Ranges.Union(safe), nil
	})
}

func (e *Engine) reviseDownload(ctx context.Context, id string, revise func(catalog.Transfer) (ranges.Set, error)) (catalog.Transfer, error) {
	t, err := e.catalog.ReviseDownload(ctx, id, func(t catalog.Transfer) (ranges.Set, error) {
		if t.Direction != control.Download {
			return t.Ranges, control.Errorf(control.CodeInvalidRequest, "transfer %s is an upload, not a download", id)
		}
		set, err := revise(t)
		if err != nil {
			return set, err
		}
		return set, e.checkRanges(set)
	})
	return t, transferError(err, id)
}
