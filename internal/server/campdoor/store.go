package campdoor

import (
	"context"
	"fmt"
	"time"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
)

const (
	// storeUnit is how many of a store's bytes count as one of a session's open uploads, which bounds their memory.
	storeUnit = 16 << 10
	// maxParcelRanges keeps the record of what has arrived far smaller than the bytes.
	maxParcelRanges = 64
)

var errTooManyStores = &control.Error{Code: control.CodeLimitExceeded, Retry: true, Message: fmt.Sprintf(
	"%d uploads are open on this connection, where a store counts once for each %d bytes; wait for some answers", maxOpenBindings, storeUnit)}

// A parcel is the content of a store.
type parcel struct {
	size int64
	// These are set by the time that the binding is ready.
	ctx   context.Context // ends with the store
	moved func()          // puts off its failure for a stall
	// These are set by the time that the binding has ended.
	data    []byte
	arrived ranges.Set
	err     error
}

// checkStore says what keeps a store from being bound.
func (r *request) checkStore() error {
	switch {
	case r.Tx == nil || r.Size == nil || *r.Size < 0:
		return control.Errorf(control.CodeInvalidRequest, "store needs the file's size, and the tx that brings its bytes")
	case *r.Size > control.MaxStore:
		return control.Errorf(control.CodeTooLarge, "store takes up to %d bytes; use put and commit", control.MaxStore)
	}
	return nil
}

// store takes a small file whole, and answers when it is published.
func (c *conn) store(ctx context.Context, r *request) (result control.StoreResult, err error) {
	if len(r.bindings) == 0 {
		return result, r.invalid
	}
	b := r.bindings[0]
	defer c.retire(b)
	spec, digest, err := r.upload()
	if err == nil && !digest.Known() {
		err = control.Errorf(control.CodeInvalidRequest, "store needs blake3, the digest of the file")
	}
	if b.err = err; err != nil {
		close(b.ready)
		return result, err
	}
	data, err := c.awaitParcel(ctx, r, b)
	if err != nil {
		return result, err
	}
	result.File, result.Unchanged, err = c.caller.Store(ctx, spec, data, digest)
	return result, err
}

// awaitParcel makes b ready for its transaction, and returns the bytes of that.
func (c *conn) awaitParcel(ctx context.Context, r *request, b *binding) ([]byte, error) {
	limit := c.gate.StallTimeout()
	stall := time.AfterFunc(limit, func() {
		r.cancel(&control.Error{Code: control.CodeLimitExceeded, Retry: true,
			Message: fmt.Sprintf("no byte of tx %d came for %v; nothing was stored", b.tx, limit)})
	})
	defer stall.Stop()
	p := b.parcel // only this goroutine changes it
	p.ctx, p.moved = ctx, func() { stall.Reset(limit) }
	close(b.ready)

	defer r.passSoon().Stop()
	select {
	case <-b.ended:
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	case <-b.abandoned:
	case <-c.read:
	}
	c.mu.Lock()
	started := b.started
	c.mu.Unlock()
	if !started {
		return nil, control.Errorf(control.CodeIncomplete, "no TX_START came for tx %d; nothing was stored", b.tx)
	} else if err := await(ctx, b.ended); err != nil {
		return nil, err
	}
	return p.data, p.err
}

func (p *parcel) receive(in Incoming) error {
	if in.Size() != p.size {
		p.err = control.Errorf(camp.CodeInvalidTransaction, "TX_START has size %d, but its store has size %d", in.Size(), p.size)
		return p.err
	}
	p.data = make([]byte, p.size)
	p.err = in.Receive(p.ctx, p, camp.ReceiveOptions{})
	if p.err == nil && p.arrived.Len() < p.size {
		p.err = control.Errorf(control.CodeIncomplete, "TX_FINISH came with %d bytes missing; nothing was stored", p.size-p.arrived.Len())
	}
	return p.err
}

// WriteAt takes a chunk, which the session has found to lie within the size.
func (p *parcel) WriteAt(chunk []byte, offset int64) (int, error) {
	p.arrived = p.arrived.Add(ranges.Range{Start: offset, End: offset + int64(len(chunk))})
	if p.arrived.Count() > maxParcelRanges {
		return 0, control.Errorf(control.CodeLimitExceeded, "the bytes of a store lie in over %d separate ranges; send them in order", maxParcelRanges)
	}
	p.moved()
	return copy(p.data[offset:], chunk), nil
}
