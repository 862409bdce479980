package client

import (
	"cmp"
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
// is kept. Pieces that the version before has are not sent. After a failure,
// one more Read of r may still be under way.
func (c *Client) Put(ctx context.Context, r io.Reader, name string, opts PutOptions) (Result, error) {
	ctx, release := c.bind(ctx)
	defer release()
	name, err := storedName(name)
	if err = cmp.Or(err, opts.Base.check()); err != nil {
		return Result{}, err
	}
	u := &streamUpload{
		retrier: retrier{line: c.line}, meter: newMeter(opts.LimitRate, opts.SharedLimit, opts.Progress),
		backlog: newBacklog(r), name: name, key: rand.Text(), opts: opts,
	}
	defer u.backlog.close()
	if err := u.run(ctx, func(cn *conn) error { return u.attempt(ctx, cn) }); err != nil {
		c.line.abandon(ctx, u.transfer)
		return Result{}, err
	}
	u.result.Transferred, u.result.Base = u.meter.transferred(), u.base.used()
	return u.result, nil
}

// A streamUpload is what lasts of a Put from one attempt to the next.
type streamUpload struct {
	retrier
	meter   *meter
	backlog *backlog
	name    string
	key     string
	opts    PutOptions

	transfer string
	previous *control.File
	base     *base // or nil
	result   Result
	retried  bool
}

func (u *streamUpload) attempt(ctx context.Context, cn *conn) error {
	out, err := cn.session.Offer(u.name, camp.UnknownSize, camp.Push)
	if err != nil {
		return err
	}
	defer out.Cancel(nil)
	tx := out.ID()
	defer cn.watch(tx, func(durable ranges.Set) { u.backlog.drop(firstGap(durable)) })()
	defer func() { u.reached(u.backlog.dropped()) }()

	var answer control.PutResult
	put := u.opts.request(u.name, control.UnknownSize)
	put.Tx, put.Transfer, put.Key = &tx, u.transfer, u.key
	if err := cn.ask(ctx, put, &answer); err != nil {
		return err
	}
	if answer.File != nil { // only the answer to the commit was lost
		if u.result.File = *answer.File; u.result.File.BLAKE3 != u.backlog.digest() {
			return control.Errorf(control.CodeSuperseded, "another upload finished this transfer with other content")
		}
		return checkFile(u.result.File)
	}
	if u.transfer == "" {
		u.previous, u.base = answer.Previous, u.opts.chooseBase(answer.Previous, control.UnknownSize)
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
	src := &backlogReader{ctx: sending, conn: cn, backlog: u.backlog, offset: offset}
	if u.base != nil && !u.base.unusable {
		err = u.sendDelta(ctx, cn, out, src)
	} else {
		src.meter = u.meter
		err = out.Stream(ctx, src, offset)
	}
	if err != nil {
		return err
	}
	if reused, err := u.reuse(ctx, cn); reused || err != nil {
		return err
	}
	commit, err := cn.send(ctx, control.Request{Op: control.OpCommit, Transfer: u.transfer, BLAKE3: u.backlog.digest()})
	if err != nil {
		return err
	}
	u.result.File, err = commitResult(ctx, commit, out, u.backlog.digest())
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

// A backlogReader reads the stream for one transaction.
type backlogReader struct {
	ctx     context.Context
	conn    *conn
	backlog *backlog
	offset  int64
	// meter is set if all that is read is also sent.
	meter *meter
}

func (r *backlogReader) Read(p []byte) (int, error) {
	n, err := r.backlog.read(r.ctx, p, r.offset)
	if r.offset += int64(n); n == 0 || r.meter == nil {
		return n, err
	}
	if err := r.meter.pace(r.ctx, r.conn, n); err != nil {
		return 0, err
	}
	r.meter.moved(n)
	return n, nil
}
