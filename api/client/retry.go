package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
)

const (
	firstWait = 50 * time.Millisecond
	maxWait   = 5 * time.Second
	// firstContact is short, because a server that was never there is most likely a wrong address.
	firstContact = 2 * time.Second
	// tidyTimeout bounds a last request whose failure loses nothing.
	tidyTimeout = 3 * time.Second
)

// transient marks an error that another attempt may not meet.
type transient struct{ error }

func (t transient) Unwrap() error { return t.error }

// final marks an error of the caller's reader or writer. It is never retried,
// although it may look like one of this client's, which could be its source.
type final struct{ error }

func (f final) Unwrap() error { return f.error }

// gaveUpError makes the last of the failures an ErrGaveUp too.
type gaveUpError struct{ error }

func (g gaveUpError) Unwrap() []error { return []error{g.error, ErrGaveUp} }

// errAgain asks for another attempt at once, as a step of the work and not for a failure.
var errAgain = errors.New("go round again")

// A retrier repeats an attempt until it succeeds, fails for good, or gets nowhere for too long.
type retrier struct {
	line *line
	best int64
	// elsewhere, if set, counts the safe bytes of a transfer that other lines work on too.
	elsewhere func() int64
	// since is when the failures without progress began.
	since time.Time
	wait  time.Duration
}

// reached notes how many bytes are safe. More than ever before is progress.
func (r *retrier) reached(safe int64) {
	if safe > r.best {
		r.best, r.since = safe, time.Time{}
	}
}

// run repeats an attempt that needs the line's connection.
func (r *retrier) run(ctx context.Context, attempt func(*conn) error) error {
	return r.repeat(ctx, func() error {
		cn, err := r.line.connect(ctx)
		if err != nil {
			return err
		}
		connected := time.Now()
		err = attempt(cn)
		// A connection that held for long, say while a stream was idle, is no part of an outage.
		if excess := time.Since(connected) - r.line.client.opts.RetryFor/10; excess > 0 && !r.since.IsZero() {
			r.since = r.since.Add(excess)
		}
		return err
	})
}

func (r *retrier) repeat(ctx context.Context, attempt func() error) error {
	c := r.line.client
	for r.since = (time.Time{}); ; {
		began := time.Now()
		err := attempt()
		if err == nil {
			return nil
		} else if cause := cmp.Or(context.Cause(ctx), context.Cause(r.line.ctx)); cause != nil {
			return cause
		} else if errors.Is(err, errAgain) {
			continue
		}
		if _, ok := errors.AsType[final](err); ok {
			return err
		}
		if err = classify(err); !retryable(err) {
			return err
		}

		if r.elsewhere != nil {
			r.reached(r.elsewhere())
		}
		if r.since.IsZero() {
			r.since, r.wait = time.Now(), firstWait
			if !c.reached.Load() {
				r.since = began
			}
		}
		wait := r.wait/2 + rand.N(r.wait/2) //nolint:gosec // it only spreads clients out
		r.wait = min(2*r.wait, maxWait)
		spent := time.Since(r.since)
		switch {
		case !c.reached.Load() && spent+wait > min(firstContact, c.opts.RetryFor):
			return fmt.Errorf("%w at %s: %w", ErrUnreachable, c.url, err)
		case c.opts.RetryFor < 0:
			return gaveUpError{err}
		case spent >= c.opts.RetryFor:
			return gaveUpError{fmt.Errorf("gave up after %v without progress: %w", c.opts.RetryFor, err)}
		}
		wait = min(wait, c.opts.RetryFor-spent)
		if c.opts.OnRetry != nil && c.reached.Load() {
			c.opts.OnRetry(err, wait)
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
		case <-r.line.ctx.Done():
		}
	}
}

// classify turns a refusal in a frame into the kind that a reply holds.
func classify(err error) error {
	if refusal, ok := errors.AsType[*camp.Error](err); ok {
		return (*control.Error)(refusal)
	}
	return err
}

func retryable(err error) bool {
	if refusal, ok := errors.AsType[*control.Error](err); ok {
		return refusal.Retry
	}
	_, marked := errors.AsType[transient](err)
	return marked || errors.Is(err, camp.ErrClosed) || errors.Is(err, camp.ErrCanceled)
}

// ask makes one request, with retries.
func (l *line) ask(ctx context.Context, req control.Request, result any) error {
	return (&retrier{line: l}).run(ctx, func(cn *conn) error { return cn.ask(ctx, req, result) })
}

// tidy makes a request that only keeps the server's records neat, even if ctx has ended.
func (l *line) tidy(ctx context.Context, req control.Request) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), tidyTimeout)
	defer cancel()
	_ = l.ask(ctx, req, nil) // what is left over expires
}

// complete tells the server that a download has delivered the whole file, which counts it.
func (l *line) complete(ctx context.Context, transfer string, size int64) {
	if transfer != "" {
		l.tidy(ctx, control.Request{Op: control.OpHave, Transfer: transfer, Ranges: ranges.Span(0, size)})
	}
}

// abandon deletes a transfer that cannot be resumed, if there is one.
func (l *line) abandon(ctx context.Context, transfer string) {
	if transfer != "" {
		l.tidy(ctx, control.Request{Op: control.OpAbort, Transfer: transfer})
	}
}
