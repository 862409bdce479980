package camp

import (
	"context"
	"io"
	"time"

	"github.com/haul/haul/api/ranges"
)

// ReceiveOptions steer the fetches of [Incoming.Receive]. A push ignores them.
type ReceiveOptions struct {
	// Want returns the next range to fetch, of at most limit bytes, or an empty one
	// if there is none for now. The default asks for everything, in ascending order.
	Want func(limit int64) ranges.Range
	// Window is how many bytes may be fetched and not yet written. The default starts at
	// 32 MiB, and grows to twice what the link is measured to hold. It costs no memory:
	// what the receiver is not ready for stays with the sender.
	Window int64
}

// InOrder returns a [ReceiveOptions.Want] that asks for the bytes of want in ascending order.
func InOrder(want ranges.Set) func(limit int64) ranges.Range {
	return func(limit int64) ranges.Range {
		r := want.First()
		r.End = r.Start + min(r.Len(), limit)
		want = want.Subtract(ranges.Of(r))
		return r
	}
}

// Receive writes the transaction's chunks to dst. It returns nil when the sender finishes,
// or when a pull has all that it wants. A sender can finish early, so count what dst got
// before calling Close or Refuse.
func (in *Incoming) Receive(ctx context.Context, dst io.WriterAt, opts ReceiveOptions) error {
	window := newWindow(opts.Window)
	step := max(window.size/8, 1)
	if opts.Want == nil {
		opts.Want = InOrder(ranges.Span(0, in.size))
	}
	const maxOpen = 256 // fetches, well under the sender's limit
	var openEnds []int64
	var awaited, fetched ranges.Set
	for fetching := in.flow == Pull; ; {
		for fetching && awaited.Len()+step <= window.size && len(openEnds) < maxOpen {
			r := opts.Want(step)
			if r.Len() == 0 {
				break
			}
			if err := in.checkFetch(r); err != nil {
				return err
			}
			r.End = min(r.End, in.size)
			openEnds = append(openEnds, r.End)
			fetching = in.Fetch(r) == nil // if not, Next says why, after the chunks that came before
			awaited, fetched = awaited.Add(r), fetched.Add(r)
		}
		// A sender that was asked for everything will finish by itself.
		if fetching && awaited.Empty() && (fetched.Len() < in.size || in.size == 0) {
			return nil
		}
		chunk, err := in.Next(ctx)
		if err != nil {
			if in.drained() {
				return nil
			}
			return err
		}
		_, err = dst.WriteAt(chunk.Data, chunk.Offset)
		if fetching {
			window.note(int64(len(chunk.Data)), time.Now(), time.Duration(in.roundTrip.Load()))
			end := chunk.Offset + int64(len(chunk.Data))
			if awaited = awaited.Subtract(ranges.Span(chunk.Offset, end)); awaited.Empty() {
				openEnds = openEnds[:0] // in whatever order the sender answered
			} else if len(openEnds) > 0 && openEnds[0] == end {
				openEnds = openEnds[1:]
			}
		}
		chunk.Release()
		if err != nil {
			return err
		}
	}
}
