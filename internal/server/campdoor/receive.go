package campdoor

import (
	"context"
	"errors"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/transfer"
)

// onTransaction takes a TX_START as the bytes of the put that named its id, or else as a plain upload.
func (c *conn) onTransaction(in Incoming) {
	c.mu.Lock()
	b, stray := c.bindings[in.ID()], c.strayPut
	bound := b != nil && !b.started
	if bound {
		b.started, c.receiving[b] = true, struct{}{}
	} else {
		c.strayPut = nil
	}
	c.mu.Unlock()

	switch {
	case bound:
		c.work.Go(func() { c.receiveBound(in, b) })
	case stray != nil:
		in.Refuse(c.refusal(stray))
	default:
		// A transaction that has finished no longer counts towards the session's limit, though its upload runs on.
		_ = c.plainRoom.Acquire(context.Background(), 1) // cannot fail
		c.work.Go(func() {
			defer c.plainRoom.Release(1)
			if err := c.receivePlain(in); err != nil {
				c.refuse(in, err)
			}
		})
	}
}

// refuse ends a transaction for err, which the client hears unless it was the cause.
func (c *conn) refuse(in Incoming, err error) {
	if err == nil || errors.Is(err, camp.ErrCanceled) || errors.Is(err, transfer.ErrCommitted) {
		in.Close()
	} else {
		in.Refuse(c.refusal(err))
	}
}

func (c *conn) receiveBound(in Incoming, b *binding) {
	<-b.ready
	c.mu.Lock()
	err, parcel := b.err, b.parcel
	c.mu.Unlock()
	if parcel != nil && err == nil {
		expect(in, parcel.size, ranges.Span(0, parcel.size))
		err = parcel.receive(in)
	} else if w := b.upload.Writer; w != nil {
		missing := w.Transfer().Missing()
		if !b.within.Empty() {
			missing = missing.Intersect(b.within)
		}
		expect(in, w.Transfer().Size, missing)
		if size := w.Transfer().Size; in.Size() != size && in.Size() != camp.UnknownSize {
			err = control.Errorf(camp.CodeInvalidTransaction, "TX_START has size %d, but its put has size %d", in.Size(), size)
		} else {
			err = c.receive(in, w)
		}
		w.Stop()
	}
	c.mu.Lock()
	delete(c.receiving, b)
	close(b.ended)
	c.mu.Unlock()
	c.refuse(in, err)
}

// receive takes a transaction's bytes. One of several pulls stays until the upload lacks
// nothing, since another may stall or die with ranges that it was asked for.
func (c *conn) receive(in Incoming, w *transfer.Writer) error {
	for {
		err := in.Receive(w.Context(), w, camp.ReceiveOptions{Want: w.Want, Window: w.Window()})
		if err != nil || in.Flow() != camp.Pull || in.Ended() {
			return err
		}
		if more, err := w.AwaitOthers(c.session.Context()); !more || err != nil {
			return err
		}
	}
}

// receivePlain stores a transaction under its own name. Its sender cannot resume,
// so whatever goes wrong, nothing is kept.
func (c *conn) receivePlain(in Incoming) error {
	ctx := context.Background()
	up, err := c.caller.Put(ctx, transfer.Upload{Name: in.Name(), Size: in.Size()}, blockhash.Value{})
	if err != nil {
		return err
	}
	w := up.Writer
	defer w.Close()
	file, err := c.storePlain(ctx, in, w)
	if err != nil {
		_ = c.caller.Abort(ctx, w.Transfer().ID) // else it expires
		return err
	}
	tx := in.ID()
	c.send(control.Message{Event: control.EventStored, Tx: &tx, File: &file})
	return nil
}

func (c *conn) storePlain(ctx context.Context, in Incoming, w *transfer.Writer) (file control.File, err error) {
	err = in.Receive(w.Context(), w, camp.ReceiveOptions{Want: w.Want})
	w.Stop()
	if err != nil {
		return file, err
	}
	written := w.Written()
	if gaps := written.Gaps(ranges.Range{End: max(in.Size(), written.End())}); !gaps.Empty() {
		return file, control.Errorf(control.CodeIncomplete, "TX_FINISH came with %d bytes missing, the first at %v; nothing was stored", gaps.Len(), gaps.First())
	}
	// An empty pull has nothing to wait for. Its TX_FINISH gets until after the commit.
	if in.Size() != 0 || in.Flow() == camp.Push {
		in.Close()
	}
	if file, err = c.caller.Commit(ctx, w.Transfer().ID, blockhash.Value{}); err == nil {
		in.Close()
	}
	return file, err
}
