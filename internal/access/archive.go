package access

import (
	"context"
	"io"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/catalog"
)

// maxArchiveEvents bounds the events of one archive, and so its memory.
const maxArchiveEvents = 1000

// An Archive hands out every file of a shared folder, as one download.
// It is for one goroutine, which must call End.
type Archive struct {
	delivery *Delivery
	sent     []catalog.File
}

// wholeArchive books an archive as if it were a file of one byte, its last.
var wholeArchive = Want{Recipient: "archive", Ranges: ranges.Span(0, 1)}

// IsFolder reports whether the caller is a share of a folder.
func (c *Caller) IsFolder() bool {
	return c.credential.Kind == control.KindShare && c.credential.File == ""
}

// PeekArchive says whether Archive would refuse, and uses nothing up.
func (c *Caller) PeekArchive(ctx context.Context) error { return c.peek(ctx, "", wholeArchive) }

// Archive begins to hand out the folder of a share, unless a download of it or of a file in it was the last.
func (c *Caller) Archive(ctx context.Context) (*Archive, error) {
	if !c.IsFolder() {
		return nil, control.Errorf(control.CodeForbidden, "only the share of a folder has an archive")
	}
	d, err := c.deliver(ctx, nil, "", 1, wholeArchive)
	return &Archive{delivery: d}, err
}

// Write passes each file to begin, and writes its content to the writer that this returns.
func (a *Archive) Write(begin func(control.File) (io.Writer, error)) error {
	c, ctx := a.delivery.caller, a.delivery.ctx
	for after := ""; ; {
		const pageSize = 256
		files, err := c.gate.engine.Files(ctx, c.credential.Prefix, after, pageSize+1)
		if err != nil {
			return err
		}
		for i, f := range files[:min(len(files), pageSize)] {
			if err := a.writeFile(f, i == len(files)-1, begin); err != nil {
				return err
			}
			after = f.Name
		}
		if len(files) <= pageSize {
			return nil
		}
	}
}

func (a *Archive) writeFile(f catalog.File, isLast bool, begin func(control.File) (io.Writer, error)) error {
	d := a.delivery
	content, err := d.caller.open(d.ctx, f)
	if control.CodeOf(err) == control.CodeNotFound { // removed since it was listed
		if isLast {
			return d.before(wholeArchive.Ranges.First())
		}
		return nil
	} else if err != nil {
		return err
	}
	defer content.Close()
	w, err := begin(content.File)
	if err != nil {
		return err
	}
	// An archive is of use without its index, so the claim comes before the last of its content.
	const piece = 1 << 20
	for rest := (ranges.Range{End: f.Size}); ; rest.Start += piece {
		if isLast && rest.Len() <= piece {
			if err := d.before(wholeArchive.Ranges.First()); err != nil {
				return err
			}
		}
		if _, err := content.reader.CopyTo(w, ranges.Range{Start: rest.Start, End: min(rest.Start+piece, rest.End)}); err != nil {
			return err
		} else if rest.Len() <= piece {
			break
		}
	}
	if len(a.sent) < maxArchiveEvents {
		a.sent = append(a.sent, f)
	}
	return nil
}

// End books how the download ended.
func (a *Archive) End(outcome Outcome) {
	d := a.delivery
	d.End(outcome)
	if outcome != Aborted {
		if err := d.caller.gate.catalog.NoteDownloaded(context.WithoutCancel(d.ctx), d.caller.ID(), a.sent...); err != nil {
			d.caller.gate.log.Error("a download could not be recorded", "by", d.caller.ID(), "error", err)
		}
	}
}
