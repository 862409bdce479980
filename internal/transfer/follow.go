package transfer

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/storage"
)

const (
	// followWait is how long a follower waits for news before it is told that there is none.
	followWait = 5 * time.Second
	followPoll = 100 * time.Millisecond
	// maxFollowBlocks is the most that one answer hands out.
	maxFollowBlocks = 1024
	// maxRivals bounds the search among unfinished uploads of one name.
	maxRivals = 100
)

// A Glimpse is the state of an upload that someone follows: its File if it has become
// one, and otherwise perhaps new blocks.
type Glimpse struct {
	File *catalog.File
	// Upload is known to followers by its Content, which unlike its id gives no power over it.
	Upload catalog.Transfer
	Active bool
	// Blocks, if not nil, must be closed. It has whole blocks from the offset asked for, with these Hashes.
	Blocks storage.Object
	Hashes []string
}

// Follow waits briefly for an upload of a name to have durable blocks from offset on, or to end.
// With no content given, it picks the upload under way, and failing that the name's newest version.
func (e *Engine) Follow(ctx context.Context, name, content string, offset int64) (Glimpse, error) {
	if offset < 0 || offset%blockhash.Size != 0 {
		return Glimpse{}, control.Errorf(control.CodeInvalidRange, "following goes by whole blocks, so the offset is a multiple of %d", blockhash.Size)
	}
	poll := time.NewTicker(followPoll)
	defer poll.Stop()
	for began := time.Now(); ; {
		g, err := e.glimpse(ctx, name, content, offset)
		// A follower that was started together with its uploader may be the first to arrive.
		early := content == "" && control.CodeOf(err) == control.CodeNotFound
		quiet := content != "" && err == nil && g.File == nil && g.Blocks == nil
		if !early && !quiet || time.Since(began) > followWait {
			return g, err
		}
		select {
		case <-poll.C:
		case <-ctx.Done():
			return Glimpse{}, context.Cause(ctx)
		}
	}
}

func (e *Engine) glimpse(ctx context.Context, name, content string, offset int64) (g Glimpse, err error) {
	// Uploads are read before files, so that one which is committed in between is not missed.
	uploads, err := e.catalog.Uploads(ctx, name, maxRivals)
	if err != nil {
		return g, err
	}
	i := slices.IndexFunc(uploads, func(t catalog.Transfer) bool {
		return t.Content == content || content == "" && e.isActive(ctx, t.ID, 0)
	})
	if i < 0 && content != "" {
		f, err := e.catalog.FileWithContent(ctx, content)
		if errors.Is(err, catalog.ErrNotFound) || err == nil && f.Name != name {
			return g, control.Errorf(control.CodeCanceled, "the upload of %q has ended without this file: it failed, was aborted, or proved unchanged", name)
		}
		return Glimpse{File: &f}, err
	}
	if i < 0 {
		// One that is only interrupted counts if it is more recent than the newest version.
		switch g.File, err = e.Newest(ctx, name); {
		case err != nil:
			return g, err
		case len(uploads) > 0 && (g.File == nil || uploads[0].Updated.After(g.File.Created)):
			i, g.File = 0, nil
		case g.File == nil:
			return g, NoName(name)
		default:
			return g, nil
		}
	}

	g.Upload, g.Active = uploads[i], e.isActive(ctx, uploads[i].ID, 0)
	peeker, ok := e.storage.(storage.Peeker)
	blocks := (g.Upload.Ranges.Gaps(ranges.Range{Start: offset, End: control.MaxOffset}).First().Start - offset) / blockhash.Size
	if !ok || blocks <= 0 || g.Upload.Size == blockhash.Size { // such a file's one value is its digest
		return g, nil
	}
	page, err := e.TransferHashes(ctx, g.Upload, HashPage{First: offset / blockhash.Size, Count: min(blocks, maxFollowBlocks)})
	if err != nil || slices.Contains(page.Hashes, "") { // it has just been aborted, which the next look tells
		return g, err
	}
	if g.Blocks, err = peeker.Peek(ctx, g.Upload.Content); errors.Is(err, storage.ErrNotFound) {
		return g, nil
	}
	g.Hashes = page.Hashes
	return g, err
}
