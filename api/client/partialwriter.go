package client

import (
	"context"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/durable"
)

// A crash costs the bytes since the last checkpoint: at most a second's or maxUnsynced.
// Checkpoints begin at half of each, so that receiving goes on while the disk works.
const (
	checkpointEvery = 500 * time.Millisecond
	checkpointBytes = 32 << 20
	maxUnsynced     = 64 << 20
)

// A partialWriter hashes and writes the chunks of a download, and checkpoints beside that.
type partialWriter struct {
	partial  *partial
	size     int64
	transfer string
	// shared says that several connections write, so that bytes may come twice.
	shared  bool
	writing sync.Mutex
	// conn is where the server is told what is safe. The reply comes behind the chunks, so nobody waits for it.
	conn      atomic.Pointer[conn]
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

func startPartialWriter(ctx context.Context, p *partial, have ranges.Set, size int64, transfer string, cn *conn) *partialWriter {
	w := &partialWriter{
		partial: p, size: size, transfer: transfer, written: have, safe: have,
		due: make(chan struct{}, 1), synced: make(chan struct{}, 1),
	}
	w.confirmOn(cn)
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

func (w *partialWriter) confirmOn(cn *conn) { w.conn.Store(cn) }

// writer returns the way in for the chunks of one transaction, which it hashes into feed.
func (w *partialWriter) writer(feed *blockhash.Feed) io.WriterAt {
	return writerAtFunc(func(p []byte, offset int64) (int, error) {
		w.writing.Lock()
		defer w.writing.Unlock()
		chunk := ranges.Range{Start: offset, End: offset + int64(len(p))}
		written, _ := w.state()
		fresh := written.Gaps(chunk)
		if chunk.End > w.size || fresh.Len() < chunk.Len() && !w.shared {
			return 0, control.Errorf(control.CodeInvalidRange, "the server sent the bytes %v, which were not wanted", chunk)
		}
		for r := range fresh.All() {
			if err := w.write(p[r.Start-offset:r.End-offset], r, feed); err != nil {
				return 0, err
			}
		}
		return len(p), nil
	})
}

// write stores new bytes. It waits when checkpoints fall behind.
func (w *partialWriter) write(p []byte, chunk ranges.Range, feed *blockhash.Feed) error {
	written, safe := w.state()
	for written.Len()-safe.Len()+chunk.Len() > maxUnsynced {
		signal(w.due)
		select {
		case <-w.synced:
		case <-w.ctx.Done():
			return context.Cause(w.ctx)
		}
		_, safe = w.state()
	}
	// After a failed write the download ends, so no value outlives the bytes that it describes.
	err := blockhash.Beside(len(p), func() { feed.Add(p, chunk.Start) }, func() error { return durable.WriteAt(w.partial.file, p, chunk.Start) })
	if err != nil {
		return w.diskError(err)
	}

	w.mu.Lock()
	defer w.mu.Unlock()
	w.written = written.Add(chunk)
	if before := written.Len(); before/checkpointBytes != (before+chunk.Len())/checkpointBytes && w.written.Len() < w.size {
		signal(w.due)
	}
	return nil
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
		w.confirmed, _ = w.conn.Load().send(ctx, control.Request{Op: control.OpHave, Transfer: w.transfer, Ranges: written}) // the next get tells the server anyway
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
