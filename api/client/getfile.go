package client

import (
	"context"
	"fmt"
	"io"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/durable"
)

// GetFile downloads a file to path, whose folder must exist. The file appears there
// in one step, verified and durable, with its mtime and executable bit. If path has other content already,
// the error wraps [io/fs.ErrExist], unless opts.Force is set. A device or a pipe is
// written as by [Client.Get].
//
// Until then the bytes are in two files named .haul-* beside path. Calling GetFile
// again resumes from those, and fetches any block anew that is damaged or that
// belongs to another version.
func (c *Client) GetFile(ctx context.Context, ref Ref, path string, opts GetOptions) (Result, error) {
	ctx, release := c.bind(ctx)
	defer release()
	ref = c.resolve(ref)
	if err := opts.checkFollow(ref); err != nil {
		return Result{}, err
	}
	if isStream(path) {
		return writeStream(path, func(f io.Writer) (Result, error) { return c.Get(ctx, ref, f, opts) })
	}
	dest, err := openDestination(path, opts.Force)
	if err != nil {
		return Result{}, err
	}
	defer dest.dir.Close()
	l := c.line
	if opts.LimitRate > 0 || opts.Follow { // chunks that wait for their time would hold up all others
		l = c.newLine()
		defer l.close()
	}
	if opts.Range != nil {
		return l.getPart(ctx, ref, dest, opts)
	}
	d := &fileDownload{retrier: retrier{line: l}, meter: newMeter(opts.LimitRate, opts.SharedLimit, opts.Progress), ref: ref, mode: opts.mode()}
	if d.bundle, err = c.newBundle(opts.Connections); err != nil {
		return Result{}, err
	}
	defer d.bundle.close()
	if opts.Follow {
		if err := d.follow(ctx, dest); err != nil {
			return Result{}, err
		}
	}
	if dest.existing != nil {
		if result, err := l.checkExisting(ctx, d.ref, dest); err != nil || result.Unchanged {
			return result, err
		}
	}

	p, err := dest.openPartial("")
	if err != nil {
		return Result{}, err
	}
	defer p.close()
	d.partial, d.have = p, p.state.Have
	if err := d.run(ctx, func(cn *conn) error { return d.attempt(ctx, cn) }); err != nil {
		return Result{}, err
	}
	if err := p.publish(d.file.Size, d.file.MTime, d.file.Executable); err != nil {
		return Result{}, err
	}
	d.line.complete(ctx, d.ref.Transfer, d.file.Size)
	p.remove()
	return Result{File: d.file, Transferred: d.meter.transferred()}, nil
}

// follow waits for the upload of the name to become a file, and points the download at that.
func (d *fileDownload) follow(ctx context.Context, dest *destination) (err error) {
	var p *partial
	if dest.existing == nil || dest.force { // else the bytes could only be compared
		if p, err = dest.openPartial(""); err != nil {
			return err
		}
		defer p.close()
	}
	d.ref, err = d.line.followInto(ctx, d.ref.Name, p, d.meter)
	if control.CodeOf(err) == control.CodeCanceled && p != nil {
		p.remove()
	}
	return err
}

// checkExisting finds out whether the destination has the file already, or else may be replaced.
func (l *line) checkExisting(ctx context.Context, ref Ref, dest *destination) (result Result, err error) {
	if result.File, err = l.stat(ctx, ref); err != nil {
		return Result{}, err
	}
	if result.Unchanged, err = dest.holds(ctx, result.File.Size, result.File.BLAKE3); err != nil {
		return Result{}, err
	}
	if !result.Unchanged && !dest.force {
		return Result{}, dest.taken()
	}
	if result.Unchanged { // the run that put it there may have stopped short of this
		if err := durable.SyncDir(dest.dir.Open(".")); err != nil {
			return Result{}, err
		}
	}
	// A run that died just after publishing has left its state and its transfer.
	if _, err := dest.dir.Lstat(dest.stem("") + ".state"); result.Unchanged && err == nil {
		if p, err := dest.openPartial(""); err == nil {
			defer p.close()
			l.complete(ctx, p.state.Transfer, result.File.Size)
			p.remove()
		}
	}
	return result, nil
}

// A fileDownload is what lasts of a GetFile from one attempt to the next.
type fileDownload struct {
	retrier
	meter   *meter
	ref     Ref // becomes the transfer, so that retries stay with one version
	mode    string
	partial *partial
	bundle  *bundle // or nil

	file    control.File
	tree    *blockhash.Tree
	have    ranges.Set // durable, but for the last bytes once there are all
	repairs int
}

func (d *fileDownload) attempt(ctx context.Context, cn *conn) error {
	if d.tree == nil || d.have.Len() < d.file.Size {
		if err := d.fetch(ctx, cn); err != nil {
			return err
		} else if d.bundle != nil {
			return errAgain // on the connection that is known to be alive
		}
	}
	size := d.file.Size
	digest, err := d.tree.Digest(ctx, d.partial.file)
	if err != nil || digest.String() == d.file.BLAKE3 {
		return err
	}

	wrong, err := cn.differing(ctx, d.ref, d.partial.file, size, d.tree)
	if err != nil {
		return err
	} else if wrong.Empty() {
		return damaged(d.file, "its block values do not make its digest")
	}
	d.have = d.have.Subtract(wrong)
	if err := d.partial.checkpoint(d.have); err != nil {
		return err
	}
	if d.repairs++; d.repairs > maxRepairs {
		d.line.reportDamage(ctx, d.ref, wrong.First())
		return damaged(d.file, fmt.Sprintf("the bytes %v do not match its digest", wrong.First()))
	}
	d.best = 0
	return errAgain
}

// fetch gets the missing ranges.
func (d *fileDownload) fetch(ctx context.Context, cn *conn) error {
	if !d.have.Empty() || d.bundle != nil {
		d.mode = control.ModePull // an interrupted push resumes as a pull
	}
	req := d.ref.request(control.OpGet)
	req.Mode, req.Have, req.Key = d.mode, &d.have, d.line.client.resumeKey(d.partial.dest.path, nil)
	result, in, err := cn.get(ctx, req)
	if err != nil {
		return err
	}
	defer in.Close()
	size := result.File.Size
	if d.tree == nil {
		d.file, d.ref, d.tree = result.File, Ref{Transfer: result.Transfer}, blockhash.NewTree(size)
		d.have = d.have.Intersect(ranges.Span(0, size))
		d.partial.state.Transfer = result.Transfer
	}
	d.meter.restart(d.have.Len(), size)
	defer rehash(ctx, d.tree, d.partial.file, d.have)()

	w := startPartialWriter(ctx, d.partial, d.have, size, result.Transfer, cn)
	if d.bundle == nil || d.have.Len() == size {
		err = cn.receive(w.ctx, in, w.writer(d.tree.NewFeed()), d.have.Gaps(ranges.Range{End: size}), d.meter)
		in.Close()
	} else {
		in.Close()
		w.shared = true
		err = d.spread(w)
	}
	have, diskErr := w.finish()
	d.have = have
	d.reached(have.Len())
	switch {
	case diskErr != nil:
		return diskErr
	case have.Len() == size:
		return nil
	case err == nil:
		return errFinishedEarly
	}
	return err
}

// getPart downloads a range of a file. Its partial file holds just that range, from its start.
func (l *line) getPart(ctx context.Context, ref Ref, dest *destination, opts GetOptions) (Result, error) {
	file, err := l.stat(ctx, ref)
	if err != nil {
		return Result{}, err
	}
	part, err := opts.part(file)
	if err != nil {
		return Result{}, err
	}
	if dest.existing != nil && !dest.force && dest.existing.Size() != part.Len() {
		return Result{}, dest.taken()
	}
	p, err := dest.openPartial(fmt.Sprintf("\x00%d", part.Start))
	if err != nil {
		return Result{}, err
	}
	defer p.close()
	d := newBlockDownload(l, file, part, opts, func(data []byte, offset int64) error {
		return durable.WriteAt(p.file, data, offset-part.Start)
	})
	defer d.close(ctx)
	if err := d.resume(ctx, p, part); err != nil {
		return Result{}, err
	}

	result := Result{File: file, Transferred: d.meter.transferred()}
	if dest.existing != nil && !dest.force {
		digest, err := digestOf(ctx, p.file, part.Len())
		if err == nil {
			result.Unchanged, err = dest.holds(ctx, part.Len(), digest)
		}
		if err != nil {
			return Result{}, err
		} else if !result.Unchanged {
			p.remove()
			return Result{}, dest.taken()
		}
	}
	if !result.Unchanged {
		if err := p.publish(part.Len(), file.MTime, false); err != nil {
			return Result{}, err
		}
	}
	p.remove()
	return result, d.finish(ctx, part)
}

// resume fetches the blocks of a part that p lacks, and then those that it has wrong.
func (d *blockDownload) resume(ctx context.Context, p *partial, part ranges.Range) error {
	info, err := p.file.Stat()
	if err != nil {
		return err
	}
	if err := p.checkpoint(ranges.Set{}); err != nil { // for its version alone: the length says what is there
		return err
	}
	size := d.file.Size
	present := ranges.Span(part.Start, min(part.Start+info.Size(), part.End))
	lacking := blockhash.Widen(d.blocks.Subtract(present), size)
	if err := d.fetch(ctx, lacking); err != nil {
		return err
	}
	local := readerAtFunc(func(b []byte, offset int64) (int, error) { return p.file.ReadAt(b, offset-part.Start) })
	var wrong []ranges.Range
	kept := d.blocks.Subtract(lacking).First()
	for offset := kept.Start; offset < kept.End; offset += blockhash.Size {
		index := offset / blockhash.Size
		block := blockhash.Range(index, size)
		if err := d.run(ctx, func(cn *conn) error { return d.load(ctx, cn, d.ref(), block) }); err != nil {
			return err
		}
		if v, err := blockhash.SumFrom(local, index, size); err != nil {
			return err
		} else if v != d.value(index) {
			wrong = append(wrong, block)
		}
	}
	return d.fetch(ctx, coarsen(ranges.Of(wrong...)))
}
