package client

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/durable"
)

// ReceiveFile saves to path what is being sent under a code. It needs no token. The file
// appears, and a later call resumes, as with [Client.GetFile]; but a stream starts over.
// [Client.Offer] gives the sender's name for it, which is not to be trusted as a path.
func (c *Client) ReceiveFile(ctx context.Context, code, path string, opts ReceiveOptions) (Result, error) {
	ctx, release := c.bind(ctx)
	defer release()
	if isStream(path) {
		return writeStream(path, func(f io.Writer) (Result, error) { return c.Receive(ctx, code, f, opts) })
	}
	dest, err := openDestination(path, opts.Force)
	if err != nil {
		return Result{}, err
	}
	defer dest.dir.Close()
	// Its lock comes first, so that a second call for this path does not push the first off the server.
	p, err := dest.openPartial("\x00live")
	if err != nil {
		return Result{}, err
	}
	defer p.close()
	key := sha256.Sum256([]byte(c.URL() + c.resumeKey(path, nil) + machineID()))
	r, err := c.newReceiver(code, fmt.Sprintf("%x", key), opts)
	if err != nil {
		return Result{}, err
	}
	defer r.close()

	d := &liveDownload{receiver: r, partial: p, have: p.state.Have}
	unchanged, err := d.checkExisting(ctx)
	if err == nil && !unchanged {
		err = d.save(ctx)
	}
	if err != nil {
		return Result{}, err
	}
	p.remove()
	result := r.commit(ctx)
	result.Unchanged = unchanged
	return result, nil
}

// A liveDownload is a receiver that writes a partial file.
type liveDownload struct {
	*receiver
	partial *partial

	size    int64
	tree    *blockhash.Tree
	have    ranges.Set
	repairs int
}

// checkExisting connects, and finds out whether the destination has the file already, or else may be replaced.
func (d *liveDownload) checkExisting(ctx context.Context) (unchanged bool, err error) {
	dest := d.partial.dest
	err = d.try(ctx, func(cn *conn) error {
		if dest.existing == nil || dest.existing.Size() != d.offer.Size {
			return nil
		} else if err := d.stat(ctx, cn); err != nil {
			return err
		}
		unchanged, err = dest.holds(ctx, d.file.Size, d.file.BLAKE3)
		return err
	})
	switch {
	case err != nil:
		return false, err
	case unchanged: // the run that put it there may have stopped short of this
		return true, durable.SyncDir(dest.dir.Open("."))
	case dest.existing != nil && !dest.force:
		return false, dest.taken()
	}
	return false, nil
}

func (d *liveDownload) save(ctx context.Context) (err error) {
	p := d.partial
	if d.offer.Size != control.UnknownSize {
		err = d.try(ctx, func(cn *conn) error { return d.attempt(ctx, cn) })
	} else if err = d.stream(ctx, p.file); err != nil {
		p.remove()
	}
	if err != nil {
		return err
	}
	return p.publish(d.file.Size, d.file.MTime, d.file.Executable)
}

func (d *liveDownload) attempt(ctx context.Context, cn *conn) error {
	if d.tree == nil || d.have.Len() < d.size {
		if err := d.fetch(ctx, cn); err != nil {
			return err
		}
	}
	if err := d.stat(ctx, cn); err != nil {
		return err
	} else if d.file.Size != d.size {
		d.tree = nil
		return transient{errors.New("the sender's file has changed")}
	}
	digest, err := d.tree.Digest(ctx, d.partial.file)
	if err != nil || digest.String() == d.file.BLAKE3 {
		return err
	}
	wrong, err := cn.differing(ctx, Ref{}, d.partial.file, d.size, d.tree)
	if err != nil {
		return err
	}
	d.have = d.have.Subtract(wrong)
	if err := d.partial.checkpoint(d.have); err != nil {
		return err
	}
	if d.repairs++; d.repairs > maxRepairs {
		return control.Errorf(control.CodeDigestMismatch, "what arrives keeps differing from the sender's digest")
	}
	d.best = 0
	return errAgain
}

// fetch gets the missing ranges.
func (d *liveDownload) fetch(ctx context.Context, cn *conn) error {
	in, err := d.get(ctx, cn, d.have)
	if err != nil {
		return err
	}
	defer in.Close()
	if in.Size() < 0 || in.Size() > control.MaxOffset {
		return errors.New("the sender no longer offers a file")
	}
	if d.tree == nil || in.Size() != d.size { // a sender that comes back may have another size
		d.size, d.tree = in.Size(), blockhash.NewTree(in.Size())
		d.have = d.have.Intersect(ranges.Span(0, d.size))
	}
	d.meter.restart(d.have.Len(), d.size)
	defer rehash(ctx, d.tree, d.partial.file, d.have)()

	w := startPartialWriter(ctx, d.partial, d.have, d.size, "", cn)
	err = cn.receive(w.ctx, in, w.writer(d.tree.NewFeed()), d.have.Gaps(ranges.Range{End: d.size}), d.meter)
	in.Close()
	have, diskErr := w.finish()
	d.have = have
	d.reached(have.Len())
	switch {
	case diskErr != nil:
		return diskErr
	case have.Len() == d.size:
		return nil
	case err == nil:
		return errFinishedEarly
	}
	return err
}
