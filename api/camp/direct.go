package camp

import (
	"context"
	"runtime"
)

// directChunk is the smallest chunk that its sender may write itself. Slow links have smaller ones.
const directChunk = 128 << 10

// fewCores reports whether handing a chunk to the session's writer costs more than it gains,
// which is that the next one is read and hashed meanwhile.
var fewCores = func() bool { return runtime.GOMAXPROCS(0) <= 2 }

// writeDirectly waits for the connection, and then writes whatever is queued, and f, on this goroutine.
// It reports whether f was taken.
func (out *Outgoing) writeDirectly(ctx context.Context, f outFrame) bool {
	s := out.session
	select {
	case s.out.turn <- struct{}{}:
		defer func() { <-s.out.turn }()
	case <-out.ctx.Done():
		return false
	case <-ctx.Done():
		return false
	}
	if !out.enqueueChunk(f) {
		return false
	}
	s.writeQueued()
	return true
}
