package client

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
)

// Put stores everything that it reads from r as the newest version of name. It holds
// up to 24 MiB that the server has not yet made durable, and so survives a lost
// connection or a server restart. But r cannot be read twice: if Put fails, nothing
// is kept. After a failure, one more Read of r may still be under way.
func (c *Client) Put(ctx context.Context, r io.Reader, name string, opts PutOptions) (Result, error) {
	ctx, release := c.bind(ctx)
	defer release()
	name, err := storedName(name)
	if err != nil {
		return Result{}, err
	}
	u := &streamUpload{
		retrier: retrier{line: c.line}, meter: newMeter(opts.LimitRate, opts.Progress),
		backlog: newBacklog(r), name: name, key: rand.Text(), lifetime: opts.lifetime(),
	}
	defer u.backlog.close()
	if err := u.run(ctx, func(cn *conn) error { return u.attempt(ctx, cn) }); err != nil {
		c.line.abandon(ctx, u.transfer)
		return Result{}, err
	}
	return Result{File: u.file, Transferred: u.meter.transferred()}, nil
}

// A streamUpload is what lasts of a Put from one attempt to the next.
type streamUpload struct {
	retrier
	meter    *meter
	backlog  *backlog
	name     string
	key      string
	lifetime int64

	transfer string
	file     control.File
	retried  bool
}

func (u *streamUpload) attempt(ctx context.Context, cn *conn) error {
	out, err := cn.session.Offer(u.name, camp.UnknownSize, camp.Push)
	if err != nil {
		return err
	}
	defer out.Cancel(nil)
	tx, size := out.ID(), int64(control.UnknownSize)
	defer cn.watch(tx, func(durable ranges.Set) { u.backlog.drop(firstGap(durable)) })()
	defer func() { u.reached(u.backlog.dropped()) }()

	var answer control.PutResult
	put := control.Request{Op: control.OpPut, Tx: &tx, Transfer: u.transfer, Name: u.name, Size: &size, Key: u.key, ExpiresIn: u.lifetime}
	if err := cn.ask(ctx, put, &answer); err != nil {
		return err
	}
	if answer.File != nil { // only the answer to the commit was lost
		if u.file = *answer.File; u.file.BLAKE3 != u.backlog.digest() {
			return control.Errorf(control.CodeSuperseded, "another upload finished this transfer with other content")
		}
		return checkFile(u.file)
	}
	u.transfer = answer.Transfer
	offset := answer.Missing.First().Start
	if dropped, ok := u.backlog.rewind(offset); !ok {
		return fmt.Errorf("the server holds %d bytes of the stream after it confirmed %d, and a stream cannot be read again", offset, dropped)
	}
	u.reached(offset)
	u.meter.restart(offset, control.UnknownSize)

	// The reader may be waiting for the producer when the transaction ends.
	sending, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	go func() { stop(out.Wait(sending)) }()
	if err := out.Stream(ctx, &backlogReader{ctx: sending, conn: cn, upload: u, offset: offset}, offset); err != nil {
		return err
	}
	commit, err := cn.send(ctx, control.Request{Op: control.OpCommit, Transfer: u.transfer, BLAKE3: u.backlog.digest()})
	if err != nil {
		return err
	}
	u.file, err = commitResult(ctx, commit, out, u.backlog.digest())
	if control.CodeOf(err) == control.CodeDigestMismatch && u.backlog.length() > offset && !u.retried {
		// A server that lost the stream's end cannot tell that from other content. The next put can.
		u.retried = true
		return transient{errors.New("the server lacks the end of the stream")}
	}
	return err
}

func firstGap(set ranges.Set) int64 {
	return set.Gaps(ranges.Range{End: control.MaxOffset}).First().Start
}

// A backlogReader reads the stream for one transaction, and paces and counts it.
type backlogReader struct {
	ctx    context.Context
	conn   *conn
	upload *streamUpload
	offset int64
}

func (r *backlogReader) Read(p []byte) (int, error) {
	n, err := r.upload.backlog.read(r.ctx, p, r.offset)
	if n == 0 {
		return 0, err
	}
	if err := r.upload.meter.pace(r.ctx, r.conn, n); err != nil {
		return 0, err
	}
	r.offset += int64(n)
	r.upload.meter.moved(n)
	return n, nil
}
