package client

import (
	"cmp"
	"context"
	"io"
	"sync"

	"golang.org/x/time/rate"
)

// Progress is the state of a running transfer.
type Progress struct {
	// Done counts the bytes that need not be moved any more, in this call or because of an earlier one.
	Done int64
	// Total is the size, or -1 for a stream.
	Total int64
	// Transferred counts the bytes that this call has moved.
	Transferred int64
}

// A meter counts and paces the bytes of one transfer.
type meter struct {
	limiter *rate.Limiter // nil without a limit
	report  func(Progress)

	mu       sync.Mutex
	progress Progress
}

// A Limit is a rate that several transfers share. Downloads under one stay on the
// Client's connection, so they slow down whatever else is on it.
type Limit struct{ limiter *rate.Limiter }

// NewLimit returns a Limit of so many bytes a second, or nil for 0.
func NewLimit(perSecond int64) *Limit {
	if perSecond <= 0 {
		return nil
	}
	return &Limit{rate.NewLimiter(rate.Limit(perSecond), int(min(max(perSecond/20, 1), 16<<20)))}
}

func newMeter(own int64, shared *Limit, report func(Progress)) *meter {
	m := &meter{report: report}
	if limit := cmp.Or(shared, NewLimit(own)); limit != nil {
		m.limiter = limit.limiter
	}
	return m
}

// window returns the fetch window, or 0 for the default. Under a limit it is half
// a second's worth, so that the bytes wait at the server and not in the network.
func (m *meter) window() int64 {
	if m.limiter == nil {
		return 0
	}
	return min(max(int64(m.limiter.Limit())/2, 8<<10), 32<<20)
}

// pace waits until n more bytes are within the limit, or until their connection ends.
func (m *meter) pace(ctx context.Context, cn *conn, n int) error {
	if m.limiter == nil {
		return nil
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	session := cn.session.Context()
	defer context.AfterFunc(session, func() { cancel(context.Cause(session)) })()
	for n > 0 {
		step := min(n, m.limiter.Burst())
		if err := m.limiter.WaitN(ctx, step); err != nil {
			<-ctx.Done() // WaitN fails early if it sees the deadline coming
			return context.Cause(ctx)
		}
		n -= step
	}
	return nil
}

// restart sets where the transfer stands at the start of an attempt.
func (m *meter) restart(done, total int64) {
	m.update(func(p *Progress) { p.Done, p.Total = done, total })
}

// moved counts n bytes as sent or received.
func (m *meter) moved(n int) {
	m.update(func(p *Progress) {
		p.Transferred += int64(n)
		if p.Done += int64(n); p.Total >= 0 {
			p.Done = min(p.Done, p.Total)
		}
	})
}

// skipped counts n bytes as done without being moved.
func (m *meter) skipped(n int64) {
	m.update(func(p *Progress) { p.Done += n })
}

// paced returns dst, with what is written to it counted and paced.
func (m *meter) paced(ctx context.Context, cn *conn, dst io.WriterAt) io.WriterAt {
	return writerAtFunc(func(p []byte, offset int64) (int, error) {
		n, err := dst.WriteAt(p, offset)
		m.moved(n)
		if err != nil {
			return n, err
		}
		return n, m.pace(ctx, cn, n)
	})
}

func (m *meter) update(change func(*Progress)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change(&m.progress)
	if m.report != nil {
		m.report(m.progress)
	}
}

func (m *meter) transferred() int64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.progress.Transferred
}
