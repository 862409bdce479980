package client

import (
	"context"
	"errors"
	"fmt"
	"sync"
)

// MaxConnections is the most that one transfer may be spread over.
const MaxConnections = 16

// A bundle is the connections over which one transfer is spread.
type bundle struct {
	lines []*line
}

// newBundle returns nil for fewer than two connections. It opens none yet.
func (c *Client) newBundle(connections int) (*bundle, error) {
	if connections < 0 || connections > MaxConnections {
		return nil, fmt.Errorf("a transfer takes 1 to %d connections, not %d", MaxConnections, connections)
	} else if connections < 2 {
		return nil, nil //nolint:nilnil // one connection needs no bundle
	}
	b := &bundle{}
	for range connections {
		b.lines = append(b.lines, c.newLine())
	}
	return b, nil
}

func (b *bundle) close() {
	if b == nil {
		return
	}
	var closing sync.WaitGroup
	for _, l := range b.lines {
		closing.Go(l.close)
	}
	closing.Wait()
}

// race runs work on every connection, each with retries of its own, until it succeeds on one: that is,
// until the transfer lacks nothing. It returns that line, which is known to be alive, or else fallback.
// Progress on any connection, which safe counts in bytes, keeps them all trying.
func (b *bundle) race(ctx context.Context, fallback *line, safe func() int64, work func(context.Context, *conn) error) (*line, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type outcome struct {
		line *line
		err  error
	}
	outcomes := make(chan outcome)
	for _, l := range b.lines {
		go func() {
			r := retrier{line: l, elsewhere: safe}
			outcomes <- outcome{l, r.run(ctx, func(cn *conn) error { return work(ctx, cn) })}
		}()
	}
	result, decided := outcome{line: fallback}, false
	for range b.lines {
		switch o := <-outcomes; {
		case decided:
		case o.err == nil:
			result, decided = o, true
		default:
			// One that has only lost its connection for good leaves the work to the others.
			_, local := errors.AsType[final](o.err)
			result.err, decided = final{o.err}, local || !retryable(o.err)
		}
		if decided {
			cancel()
		}
	}
	return result.line, result.err
}

// A highWater is the highest of the counts that several goroutines report.
type highWater struct {
	mu    sync.Mutex
	count int64
}

func (h *highWater) raise(count int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.count = max(h.count, count)
}

func (h *highWater) get() int64 {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.count
}
