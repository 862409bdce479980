package camp

import (
	"context"

	"github.com/haul/haul/api/ranges"
)

// relayedFetches is how many fetches a relay has open at its source, well under a sender's limit.
const relayedFetches = 256

// Relay sends what in brings, which must have the same size and flow. In a pull, each fetch
// of the receiver becomes one of in. It holds one chunk at a time, and returns like Send.
// Close in afterwards.
func (out *Outgoing) Relay(ctx context.Context, in *Incoming) error {
	if in.size != out.size || in.flow != out.flow {
		return errorf(CodeInvalidTransaction, "a relayed transaction keeps its size and its flow")
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(out.ctx, func() { cancel(context.Cause(out.ctx)) })()
	if err := out.start(ranges.Set{}); err != nil {
		return err
	}
	relay := out.relayPull
	if out.flow == Push {
		relay = out.relayPush
	}
	if err := relay(ctx, in); err != nil {
		return err
	}
	return out.finish()
}

func (out *Outgoing) relayPush(ctx context.Context, in *Incoming) error {
	for {
		chunk, err := in.Next(ctx)
		if err != nil && in.drained() {
			return nil
		} else if err != nil {
			return err
		}
		if err := out.pass(ctx, chunk); err != nil {
			return err
		}
	}
}

func (out *Outgoing) relayPull(ctx context.Context, in *Incoming) error {
	asked := make(chan ranges.Range, relayedFetches)
	go func() {
		defer close(asked)
		for {
			r, err := out.nextRange(ctx)
			if err != nil || r.Len() == 0 {
				return
			}
			_ = in.Fetch(r) // if it fails, Next says why
			select {
			case asked <- r:
			case <-ctx.Done():
				return
			}
		}
	}()
	for r := range asked {
		for r.Len() > 0 {
			chunk, err := in.Next(ctx)
			if err != nil {
				return err
			}
			n := int64(len(chunk.Data))
			if chunk.Offset != r.Start || n > r.Len() {
				chunk.Release()
				return errorf(CodeInvalidRange, "the sender sent %d bytes at %d when %v was due", n, chunk.Offset, r)
			}
			if err := out.pass(ctx, chunk); err != nil {
				return err
			}
			r.Start += n
		}
	}
	return out.interruption(ctx)
}

// pass sends a chunk on, and releases it.
func (out *Outgoing) pass(ctx context.Context, c Chunk) error {
	defer c.Release()
	for rest := (ranges.Range{Start: c.Offset, End: c.Offset + int64(len(c.Data))}); rest.Len() > 0; {
		n, err := out.sendChunk(ctx, rest, func(p []byte) (int, error) { return copy(p, c.Data[rest.Start-c.Offset:]), nil })
		if err != nil {
			return err
		}
		rest.Start += n
	}
	return nil
}
