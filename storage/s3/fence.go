package s3

import (
	"context"
	"io"
	"net/http"
)

type fenceKey struct{}

// fenced returns a context whose requests change nothing unless the upload's fence allows it.
func (u *upload) fenced(ctx context.Context) context.Context {
	if u.fence == nil {
		return ctx
	}
	return context.WithValue(ctx, fenceKey{}, u.fence)
}

type fenceError struct{ error }

func (e fenceError) Unwrap() error { return e.error }

// RetryableError is how the SDK asks.
func (fenceError) RetryableError() bool { return false }

// applyFence asks a request's fence as late as it can: before the last bytes of the body, without which
// the service does nothing. So a process that was paused anywhere before that finds out that it is too late.
func applyFence(r *http.Request) error {
	fence, _ := r.Context().Value(fenceKey{}).(func(context.Context) error)
	if fence == nil || r.Method == http.MethodGet || r.Method == http.MethodHead {
		return nil
	}
	ask := func() error {
		if err := fence(r.Context()); err != nil {
			return fenceError{err}
		}
		return nil
	}
	if r.ContentLength <= 0 {
		return ask()
	}
	r.Body = &fencedBody{ReadCloser: r.Body, unsent: r.ContentLength, ask: ask}
	return nil
}

type fencedBody struct {
	io.ReadCloser
	unsent int64
	ask    func() error
}

func (b *fencedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if n > 0 && int64(n) >= b.unsent {
		if err := b.ask(); err != nil {
			return 0, err
		}
	}
	b.unsent -= int64(n)
	return n, err
}
