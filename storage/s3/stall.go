package s3

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"time"

	awss3 "github.com/aws/aws-sdk-go-v2/service/s3"
)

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
}

func (w *watch) explain(err error) error {
	if stalled := (stallError{w.timeout}); err != nil && context.Cause(w.ctx) == error(stalled) { //nolint:errorlint // it is this very value
		return stalled
	}
	return err
}

func (g stallGuard) Do(r *http.Request) (*http.Response, error) {
	w := &watch{timeout: g.timeout}
	w.ctx, w.cancel = context.WithCancelCause(r.Context())
	w.timer = time.AfterFunc(g.timeout, func() { w.cancel(stallError{g.timeout}) })
	defer w.timer.Stop()
	r = r.WithContext(w.ctx)
	if r.Body != nil && r.Body != http.NoBody {
		r.Body = sentBody{r.Body, w}
	}
	resp, err := g.next.Do(r)
	if err != nil {
		err = w.explain(err)
		w.cancel(nil)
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
	return b.ReadCloser.Read(p)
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
	defer b.cancel(nil)
	b.timer.Stop()
	return b.ReadCloser.Close()
}
