package s3

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	awss3 "github.com/aws/aws-sdk-go-v2/service/s3"
)

// answerGrace is how long a canceled write that was sent in full still waits for its answer.
// Else it could take effect after the Delete or Stage that follows has looked.
const answerGrace = 3 * time.Second

// A stallGuard fails a request that moves no byte for too long, however long it takes in all.
type stallGuard struct {
	next    awss3.HTTPClient
	timeout time.Duration
}

// patiently is for a request on which the service may work in silence.
func patiently(o *awss3.Options) {
	guard := o.HTTPClient.(stallGuard)
	guard.timeout *= 30
	o.HTTPClient = guard
}

type stallError struct{ timeout time.Duration }

func (e stallError) Error() string { return fmt.Sprintf("S3 made no progress for %v", e.timeout) }

// RetryableError is how the SDK asks.
func (stallError) RetryableError() bool { return true }

// A watch is the guard of one request.
type watch struct {
	ctx     context.Context
	cancel  context.CancelCauseFunc
	timer   *time.Timer
	timeout time.Duration
	unsent  atomic.Int64 // bytes of the body
	unhook  func() bool  // from the request's own context
}

func (w *watch) end() {
	w.timer.Stop()
	w.unhook()
	w.cancel(nil)
}

func (w *watch) explain(err error) error {
	if stalled := (stallError{w.timeout}); err != nil && context.Cause(w.ctx) == error(stalled) { //nolint:errorlint // it is this very value
		return stalled
	}
	return err
}

func (g stallGuard) Do(r *http.Request) (*http.Response, error) {
	w := &watch{timeout: g.timeout}
	asked, writes := r.Context(), r.Method == http.MethodPut || r.Method == http.MethodPost
	if err := context.Cause(asked); err != nil {
		return nil, err
	}
	w.ctx, w.cancel = context.WithCancelCause(context.WithoutCancel(asked))
	w.unsent.Store(r.ContentLength)
	w.unhook = context.AfterFunc(asked, func() {
		if writes && w.unsent.Load() <= 0 {
			select {
			case <-time.After(answerGrace):
			case <-w.ctx.Done():
			}
		}
		w.cancel(context.Cause(asked))
	})
	w.timer = time.AfterFunc(g.timeout, func() { w.cancel(stallError{g.timeout}) })
	defer w.timer.Stop()
	r = r.WithContext(w.ctx)
	if err := applyFence(r); err != nil {
		w.end()
		return nil, err
	}
	if r.Body != nil && r.Body != http.NoBody {
		r.Body = sentBody{r.Body, w}
	}
	resp, err := g.next.Do(r)
	if err != nil {
		err = w.explain(err)
		w.end()
		return nil, err
	}
	resp.Body = receivedBody{resp.Body, w}
	return resp, nil
}

type sentBody struct {
	io.ReadCloser
	*watch
}

func (b sentBody) Read(p []byte) (int, error) {
	b.timer.Reset(b.timeout)
	n, err := b.ReadCloser.Read(p)
	b.unsent.Add(-int64(n))
	return n, err
}

type receivedBody struct {
	io.ReadCloser
	*watch
}

// Read counts only the time that it waits, since a download's client may pause for as long as it likes.
func (b receivedBody) Read(p []byte) (int, error) {
	b.timer.Reset(b.timeout)
	defer b.timer.Stop()
	n, err := b.ReadCloser.Read(p)
	return n, b.explain(err)
}

func (b receivedBody) Close() error {
	defer b.end()
	return b.ReadCloser.Close()
}
