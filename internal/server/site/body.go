package site

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/transfer"
)

type stallKey struct{}

// WithStallTimeout has the requests that next serves carry a timeout for [StallTimeout].
func WithStallTimeout(next http.Handler, timeout time.Duration) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), stallKey{}, timeout)))
	})
}

// StallTimeout returns how long a request's or its response's body may make no progress.
func StallTimeout(r *http.Request) time.Duration {
	if timeout, ok := r.Context().Value(stallKey{}).(time.Duration); ok {
		return timeout
	}
	return transfer.DefaultStallTimeout
}

// A Deadline moves one of a connection's deadlines along with progress,
// and trips it when a context ends, so that a blocked read or write returns.
type Deadline struct {
	ctx  context.Context
	set  func(time.Time) error
	step time.Duration
	stop func() bool

	mu   sync.Mutex
	done bool
}

// NewDeadline takes a method of [http.ResponseController]. Call Stop before the handler returns.
func NewDeadline(ctx context.Context, step time.Duration, set func(time.Time) error) *Deadline {
	d := &Deadline{ctx: ctx, step: step, set: set}
	d.stop = context.AfterFunc(ctx, func() { d.move(time.Now()) })
	return d
}

func (d *Deadline) move(to time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.done {
		_ = d.set(to) // it fails only if the connection has
	}
}

// Extend allows another step of time, unless the context has ended.
func (d *Deadline) Extend() error {
	d.move(time.Now().Add(d.step))
	if d.ctx.Err() != nil {
		d.move(time.Now())
	}
	return context.Cause(d.ctx)
}

// Stop leaves the deadline where it is, since package http may still drain or flush a body.
// It reports whether the deadline has tripped.
func (d *Deadline) Stop() (tripped bool) {
	d.stop()
	d.mu.Lock()
	defer d.mu.Unlock()
	d.done = true
	return d.ctx.Err() != nil
}

var bodyBuffers = sync.Pool{New: func() any { return new([256 << 10]byte) }}

// ReceiveBody writes body, which reads r's, into an upload from offset on, and returns the
// offset after it. Whatever arrived before an error is written too.
func ReceiveBody(w http.ResponseWriter, r *http.Request, body io.Reader, dst *transfer.Writer, offset int64) (end int64, err error) {
	defer dst.Stop()
	// The request's own context ends when the client goes, which must not drop what is still buffered.
	ctx, cancel := context.WithCancelCause(dst.Context())
	defer cancel(nil)
	defer context.AfterFunc(r.Context(), func() {
		if cause := context.Cause(r.Context()); control.CodeOf(cause) != "" {
			cancel(cause)
		}
	})()
	deadline := NewDeadline(ctx, StallTimeout(r), http.NewResponseController(w).SetReadDeadline)
	defer func() {
		// A tripped deadline can end the context of every later request on the connection.
		if deadline.Stop() || err != nil {
			w.Header().Set("Connection", "close")
		}
	}()

	buf := bodyBuffers.Get().(*[256 << 10]byte)
	defer bodyBuffers.Put(buf)
	for {
		// Writes end on multiples of the buffer's size, unless the bytes come slowly.
		p, n, began := buf[:int64(len(buf))-offset%int64(len(buf))], 0, time.Now()
		readErr := deadline.Extend()
		for readErr == nil && n < len(p) && (n == 0 || time.Since(began) < 200*time.Millisecond) {
			var got int
			got, readErr = body.Read(p[n:])
			n += got
		}
		if n > 0 {
			if _, err := dst.WriteAt(p[:n], offset); err != nil {
				return offset, err
			}
			offset += int64(n)
		}
		switch {
		case readErr == io.EOF: //nolint:errorlint // only a bare EOF is a reader's clean end
			return offset, nil
		case readErr == nil:
		case ctx.Err() != nil:
			return offset, context.Cause(ctx)
		case control.CodeOf(readErr) != "":
			return offset, readErr
		case errors.Is(readErr, os.ErrDeadlineExceeded):
			return offset, control.Errorf(control.CodeIncomplete, "the request's body stalled at byte %d for %v", offset, StallTimeout(r))
		default:
			return offset, control.Errorf(control.CodeIncomplete, "the request's body broke off at byte %d", offset)
		}
	}
}

// ParseTime reads RFC 3339 text or seconds since 1970. Empty text gives the zero time.
func ParseTime(text string) (time.Time, error) {
	var t control.Time
	if text == "" || t.UnmarshalJSON([]byte(text)) == nil {
		return t.Time, nil
	}
	if err := t.UnmarshalJSON([]byte(`"` + text + `"`)); err != nil {
		return t.Time, control.Errorf(control.CodeInvalidRequest, "mtime: %v", err)
	}
	return t.Time, nil
}
