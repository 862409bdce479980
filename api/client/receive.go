package client

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"io"
	"net/http"
	"sync"
	"time"

	"lukechampine.com/blake3"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
)

const (
	// confirmEvery is how often the sender of a stream is told what it may forget.
	confirmEvery = backlogSize / 6
	// commitTimeout bounds telling the sender of a result that is safe already.
	commitTimeout = 30 * time.Second
)

// ReceiveOptions configure the receiving side of a live send. The zero value works.
type ReceiveOptions struct {
	// Force lets ReceiveFile replace a file that has other content.
	Force bool
	// LimitRate is the most bytes to receive each second, or 0 for no limit.
	LimitRate int64
	// OnPeer is told when the sender joins or leaves. It must not block.
	OnPeer func(present bool)
	// Progress is as in [GetOptions].
	Progress func(Progress)
}

// Receive writes to w, in order, what is being sent under a code. It needs no token.
// The digest is known only at the end, so trust what w got only if the error is nil.
func (c *Client) Receive(ctx context.Context, code string, w io.Writer, opts ReceiveOptions) (Result, error) {
	ctx, release := c.bind(ctx)
	defer release()
	r, err := c.newReceiver(code, rand.Text(), opts)
	if err != nil {
		return Result{}, err
	}
	defer r.close()
	if err := r.stream(ctx, w); err != nil {
		return Result{}, err
	}
	return r.commit(ctx), nil
}

// A receiver is what lasts of receiving from one connection to the next.
type receiver struct {
	retrier
	meter  *meter
	onPeer func(bool)
	conn   *conn // the latest
	events sync.WaitGroup

	offer control.Offer // the first
	file  control.File  // as the sender describes it at the end
}

func (c *Client) newReceiver(code, key string, opts ReceiveOptions) (*receiver, error) {
	address, err := c.codeURL(code)
	if err != nil {
		return nil, err
	}
	r := &receiver{retrier: retrier{line: c.newLine()}, meter: newMeter(opts.LimitRate, nil, opts.Progress), onPeer: opts.OnPeer}
	r.line.live = &liveRoute{
		request: func() (string, http.Header) { return address, http.Header{control.KeyHeader: {key}} },
		refused: func(refusal *control.Error) error {
			// A server that has restarted knows the code only once the sender is back, and counts the tries until then.
			if r.conn != nil && (refusal.Code == control.CodeNotFound || refusal.Code == control.CodeLimitExceeded) {
				refusal.Retry = true
			}
			return refusal
		},
	}
	return r, nil
}

func (r *receiver) close() {
	r.line.close()
	r.events.Wait()
}

// try is run for the receiver's attempts.
func (r *receiver) try(ctx context.Context, attempt func(*conn) error) error {
	return r.run(ctx, func(cn *conn) error {
		if cn != r.conn {
			first, err := cn.next(ctx)
			if err != nil {
				return err
			} else if r.conn == nil {
				r.offer = first.Offer
			}
			r.events.Wait()
			r.conn = cn
			r.events.Go(func() { r.report(cn) })
		}
		return attempt(cn)
	})
}

func (r *receiver) report(cn *conn) {
	for {
		m, err := cn.next(r.line.ctx)
		if err != nil {
			return
		} else if m.Event == control.EventJoined || m.Event == control.EventLeft {
			tellPeer(r.onPeer, m.Event == control.EventJoined)
		}
	}
}

// get returns a transaction from the sender, which the caller must close.
func (r *receiver) get(ctx context.Context, cn *conn, have ranges.Set) (*camp.Incoming, error) {
	in, err := cn.open(ctx, control.Request{Op: control.OpGet, Have: &have}, nil)
	if err == nil && in == nil {
		err = errors.New("the server's answer to get names no transaction")
	}
	return in, err
}

// stat asks the sender for the size and the digest.
func (r *receiver) stat(ctx context.Context, cn *conn) error {
	var result control.FileResult
	if err := cn.ask(ctx, control.Request{Op: control.OpStat}, &result); err != nil {
		return err
	}
	r.file = result.File
	return checkFile(r.file)
}

// commit tells the sender that everything has arrived, which spends the code.
func (r *receiver) commit(ctx context.Context) Result {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), commitTimeout)
	defer cancel()
	// If this fails, the result is good all the same, and the sender goes on waiting.
	_ = r.try(ctx, func(cn *conn) error { return cn.ask(ctx, control.Request{Op: control.OpCommit}, nil) })
	return Result{File: r.file, Transferred: r.meter.transferred()}
}

// stream writes everything to w in order, and then checks the digest.
func (r *receiver) stream(ctx context.Context, w io.Writer) error {
	hasher, next, whole := blake3.New(32, nil), int64(0), false
	write := func(p []byte, offset int64) (int, error) {
		if offset != next {
			return 0, control.Errorf(control.CodeInvalidRange, "the sender sent bytes at %d when %d was due", offset, next)
		} else if _, err := w.Write(p); err != nil {
			return 0, final{err}
		}
		_, _ = hasher.Write(p) // never fails
		if next += int64(len(p)); r.offer.Size == control.UnknownSize && next/confirmEvery > offset/confirmEvery {
			_, _ = r.conn.send(ctx, control.Request{Op: control.OpHave, Ranges: ranges.Span(0, next)}) // the next get tells the sender anyway
		}
		return len(p), nil
	}
	err := r.try(ctx, func(cn *conn) error {
		if whole {
			return r.stat(ctx, cn)
		}
		in, err := r.get(ctx, cn, ranges.Span(0, next))
		if err != nil {
			return err
		}
		defer in.Close()
		r.meter.restart(next, in.Size())
		err = cn.receive(ctx, in, writerAtFunc(write), ranges.Span(next, in.Size()), r.meter)
		if r.reached(next); err != nil {
			return err
		} else if next < in.Size() {
			return errFinishedEarly
		}
		whole = true
		return errAgain
	})
	if err == nil && (next != r.file.Size || hex.EncodeToString(hasher.Sum(nil)) != r.file.BLAKE3) {
		return control.Errorf(control.CodeDigestMismatch, "what was written does not have the sender's size and digest, probably because its file changed meanwhile")
	}
	return err
}
