package client

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
)

// A crash costs the bytes since the last checkpoint: at most a second's or maxUnsynced.
// Checkpoints begin at half of each, so that receiving goes on while the disk works.
const (
	checkpointEvery = 500 * time.Millisecond
	checkpointBytes = 32 << 20
	maxUnsynced     = 64 << 20
)

// A partialWriter hashes and writes the chunks of one transaction, and checkpoints beside that.
type partialWriter struct {
	partial *partial
	feed    *blockhash.Feed
	size    int64
	// confirm tells the server what is safe. Its reply comes behind the chunks, so nobody waits for it.
	confirm   func(context.Context, ranges.Set) (*call, error)
	confirmed *call

	ctx     context.Context // ends when there is no point in receiving more
	cancel  context.CancelCauseFunc
	due     chan struct{}
	synced  chan struct{}
	running sync.WaitGroup
	syncErr error

	mu      sync.Mutex
	written ranges.Set
	safe    ranges.Set
}

func startPartialWriter(ctx context.Context, p *partial, have ranges.Set, feed *blockhash.Feed, size int64,
	confirm func(context.Context, ranges.Set) (*call, error),
) *partialWriter {
	w := &partialWriter{
		partial: p, feed: feed, size: size, confirm: confirm, written: have, safe: have,
		due: make(chan struct{}, 1), synced: make(chan struct{}, 1),
	}
	w.ctx, w.cancel = context.WithCancelCause(ctx)
	w.running.Go(func() {
		tick := time.NewTicker(checkpointEvery)
		defer tick.Stop()
		for w.ctx.Err() == nil {
			select {
			case <-tick.C:
			case <-w.due:
			case <-w.ctx.Done():
				return
			}
			w.checkpoint(w.ctx)
		}
	})
	return w
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (w *partialWriter) state() (written, safe ranges.Set) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.written, w.safe
}

// WriteAt waits when checkpoints fall behind.
func (w *partialWriter) WriteAt(p []byte, offset int64) (int, error) {
	chunk := ranges.Range{Start: offset, End: offset + int64(len(p))}
	written, safe := w.state()
	if !written.Gaps(chunk).Equal(ranges.Of(chunk)) || chunk.End > w.size {
		return 0, control.Errorf(control.CodeInvalidRange, "the server sent the bytes %v, which were not wanted", chunk)
	}
	for written.Len()-safe.Len()+chunk.Len() > maxUnsynced {
		signal(w.due)
		select {
		case <-w.synced:
		case <-w.ctx.Done():
			return 0, context.Cause(w.ctx)
		}
		_, safe = w.state()
	}
	if _, err := w.partial.file.WriteAt(p, offset); err != nil {
		return 0, w.diskError(err)
	}
	w.feed.Add(p, offset)

	w.mu.Lock()
	defer w.mu.Unlock()
	w.written = written.Add(chunk)
	if before := written.Len(); before/checkpointBytes != (before+chunk.Len())/checkpointBytes && w.written.Len() < w.size {
		signal(w.due)
	}
	return len(p), nil
}

func (w *partialWriter) diskError(err error) error {
	return final{fmt.Errorf("write %s: %w", w.partial.dest.path, cause(err))}
}

func (w *partialWriter) checkpoint(ctx context.Context) {
	written, safe := w.state()
	if written.Equal(safe) || w.syncErr != nil {
		return
	}
	if err := w.partial.checkpoint(written); err != nil {
		// The system may have dropped the bytes, so a second sync would prove nothing.
		w.syncErr = w.diskError(err)
		w.cancel(w.syncErr)
		return
	}
	w.mu.Lock()
	w.safe = written
	w.mu.Unlock()
	signal(w.synced)

	if c := w.confirmed; c != nil && c.refusedWith(control.CodeNotFound) {
		w.cancel(control.Errorf(control.CodeCanceled, "the transfer was aborted"))
	} else if written.Len() < w.size { // the whole is confirmed only once it is verified
		w.confirmed, _ = w.confirm(ctx, written) // the next get tells the server anyway
	}
}

// finish returns the bytes that the partial download has. Unless that is all, they are durable.
func (w *partialWriter) finish() (ranges.Set, error) {
	w.cancel(nil)
	w.running.Wait()
	if written, _ := w.state(); written.Len() == w.size && w.syncErr == nil {
		return written, nil
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(w.ctx), tidyTimeout)
	defer cancel()
	w.checkpoint(ctx)
	_, safe := w.state()
	return safe, w.syncErr
}
