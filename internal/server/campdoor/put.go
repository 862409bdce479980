package campdoor

import (
	"context"
	"fmt"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/transfer"
)

const (
	// maxOpenBindings limits a session's uploads between put and commit, each of which holds a file open.
	maxOpenBindings = 512
	// maxSpentBindings is how many more are remembered, so that a commit can be repeated by its tx.
	maxSpentBindings = 4096
)

// A binding ties a transaction id to the outcome of a put, or to a store.
type binding struct {
	tx     uint32
	ofPut  bool
	parcel *parcel // set for a store until it is answered; guarded by conn.mu
	weight int     // what it counts towards maxOpenBindings

	ready  chan struct{} // closed once the put is answered, and upload and err are set
	upload access.Upload
	within ranges.Set // the put's ranges
	err    error

	started   bool          // its TX_START has come; guarded by conn.mu
	ended     chan struct{} // closed when a started transaction has ended
	abandoned chan struct{} // closed when a later put takes the id
}

// transfer returns the id of the transfer bound, if any. Wait for ready first.
func (b *binding) transfer() string {
	if b.upload.Writer == nil {
		return ""
	}
	return b.upload.Writer.Transfer().ID
}

func closed(c chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// bindLocked reserves a put's transaction id before its TX_START is read.
func (c *conn) bindLocked(r *request) {
	if r.Tx == nil {
		if r.invalid != nil && r.namesTx {
			c.strayPut = r.invalid
		}
		return
	}
	if former := c.bindings[*r.Tx]; former != nil {
		close(former.abandoned)
	}
	b := &binding{
		tx: *r.Tx, ofPut: r.Op == control.OpPut, weight: 1,
		ready: make(chan struct{}), ended: make(chan struct{}), abandoned: make(chan struct{}),
	}
	c.bindings[b.tx], r.bindings = b, []*binding{b}
	if r.Op == control.OpStore && r.invalid == nil {
		b.parcel, b.weight = &parcel{size: *r.Size}, max(1, int(*r.Size/storeUnit))
	}
	if c.open += b.weight; c.open > maxOpenBindings && r.invalid == nil {
		r.invalid = &control.Error{Code: control.CodeLimitExceeded, Retry: true,
			Message: fmt.Sprintf("%d uploads are open on this connection; commit or abort some first", maxOpenBindings)}
		if !b.ofPut {
			r.invalid = errTooManyStores
		}
	}
}

func (c *conn) put(ctx context.Context, r *request) (result control.PutResult, err error) {
	up, err := c.openUpload(ctx, r)
	if len(r.bindings) > 0 {
		b := r.bindings[0]
		b.upload, b.within, b.err = up, r.Ranges, err
		r.afterReply = func() {
			close(b.ready)
			c.work.Go(func() { c.hold(b) })
		}
	} else if up.Writer != nil {
		up.Writer.Close()
	}
	result = control.PutResult{Transfer: r.Transfer, File: up.File, Previous: up.Previous}
	if up.Writer != nil {
		record := up.Writer.Transfer()
		result.Transfer, result.Missing = record.ID, record.Missing()
	}
	return result, err
}

func (c *conn) openUpload(ctx context.Context, r *request) (access.Upload, error) {
	spec, digest, err := r.upload()
	if err != nil {
		return access.Upload{}, err
	}
	return c.caller.Put(ctx, spec, digest)
}

// upload reads the fields of a put or a store.
func (r *request) upload() (spec transfer.Upload, digest blockhash.Value, err error) {
	if r.invalid != nil {
		return spec, digest, r.invalid
	}
	spec = transfer.Upload{
		Name: r.Name, MTime: r.MTime.Time, Key: r.Key, Match: transfer.MatchKey, Executable: r.Executable, Keep: r.Keep,
		Transfer: r.Transfer, Join: r.Join, Within: r.Ranges,
	}
	if r.Resize {
		spec.Match = transfer.MatchKeyAnySize
	}
	if spec.Lifetime, err = access.Lifetime(r.ExpiresIn); err != nil {
		return spec, digest, err
	}
	if r.Size != nil {
		spec.Size = *r.Size
	} else if r.Transfer == "" {
		return spec, digest, control.Errorf(control.CodeInvalidRequest, "put needs a size: the length in bytes, or -1 if it is unknown")
	}
	if r.BLAKE3 != "" {
		digest, err = parseDigest(r.BLAKE3)
	}
	return spec, digest, err
}

func parseDigest(text string) (blockhash.Value, error) {
	digest, err := blockhash.Parse(text)
	if err != nil {
		return digest, control.Errorf(control.CodeInvalidRequest, "blake3 must be the digest of the whole file: %v", err)
	} else if !digest.Known() { // to the engine that would mean "do not check"
		return digest, control.Errorf(control.CodeDigestMismatch, "no content has a digest of all zeros")
	}
	return digest, nil
}

// hold reports a bound upload's progress, and keeps it open until it is committed,
// taken over, or given up with its session.
func (c *conn) hold(b *binding) {
	if w := b.upload.Writer; w != nil {
		for holding := true; holding; {
			select {
			case durable := <-w.Durable():
				c.send(control.Message{Event: control.EventDurable, Transfer: b.transfer(), Tx: &b.tx, Ranges: &durable})
			case <-w.Context().Done():
				holding = false
			case <-b.abandoned:
				holding = false
			case <-c.session.Context().Done():
				holding = false
				<-c.read // no TX_START follows this
			}
		}
		c.mu.Lock()
		started := b.started
		c.mu.Unlock()
		if started {
			<-b.ended
		}
		w.Close()
	}
	c.retire(b)
}

// retire stops counting a binding as open. It is remembered for a while, so that its transaction is no plain upload.
func (c *conn) retire(b *binding) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.open -= b.weight
	b.parcel = nil
	if c.spent = append(c.spent, b); len(c.spent) > maxSpentBindings {
		if oldest := c.spent[0]; c.bindings[oldest.tx] == oldest {
			delete(c.bindings, oldest.tx)
		}
		c.spent = c.spent[1:]
	}
}

// noteBindingLocked notes the put that a request names by its tx, if there is one.
func (c *conn) noteBindingLocked(r *request) {
	if r.Tx != nil && c.bindings[*r.Tx] != nil && c.bindings[*r.Tx].ofPut {
		r.bindings = []*binding{c.bindings[*r.Tx]}
	}
}

// copy fills ranges of a bound upload from a stored file.
func (c *conn) copy(ctx context.Context, r *request) error {
	if len(r.bindings) == 0 {
		return control.Errorf(control.CodeNotFound, "copy needs the tx of a put on this connection")
	}
	b := r.bindings[0]
	if err := await(ctx, b.ready); err != nil {
		return err
	} else if b.upload.Writer == nil {
		return b.err // nil if the file is stored already
	}
	ctx, cancel := c.untilClosed(ctx)
	defer cancel()
	return c.caller.Copy(ctx, b.upload.Writer, access.Ref{Name: r.Name, File: r.File, Version: r.Version}, r.Copies)
}

// noteInFlightLocked notes the bindings that a commit must wait for: the one that it
// names, or else each whose transaction is running and may turn out to be its transfer's.
func (c *conn) noteInFlightLocked(r *request) {
	if r.Transfer == "" {
		c.noteBindingLocked(r)
		return
	}
	for b := range c.receiving {
		if !closed(b.ready) || b.transfer() == r.Transfer {
			r.bindings = append(r.bindings, b)
		}
	}
}

func (c *conn) commit(ctx context.Context, r *request) (result control.FileResult, err error) {
	digest, err := parseDigest(r.BLAKE3)
	if err != nil {
		return result, err
	}
	id, byTx := r.Transfer, r.Transfer == "" && r.Tx != nil
	if byTx && len(r.bindings) == 0 {
		return result, control.Errorf(control.CodeNotFound, "no put on this connection has tx %d; commit by transfer instead", *r.Tx)
	}
	for _, b := range r.bindings {
		if err := await(ctx, b.ready); err != nil {
			return result, err
		}
		if byTx {
			if f := b.upload.File; b.err != nil || f != nil {
				return c.commitNothing(b, digest)
			}
			id = b.transfer()
		}
		c.mu.Lock()
		inFlight := b.started && b.transfer() == id
		c.mu.Unlock()
		if inFlight {
			if err := r.awaitClient(ctx, b.ended); err != nil {
				return result, err
			}
		}
	}
	result.File, err = c.caller.Commit(ctx, id, digest)
	return result, err
}

// commitNothing answers a commit whose put failed, or found the file stored already.
func (c *conn) commitNothing(b *binding, digest blockhash.Value) (result control.FileResult, err error) {
	if b.err != nil {
		return result, b.err
	}
	if stored := b.upload.File.BLAKE3; stored != digest.String() {
		return result, control.Errorf(control.CodeDigestMismatch, "the stored file has the digest %s, not %s", stored, digest)
	}
	return control.FileResult{File: *b.upload.File}, nil
}

// awaitClient waits for what only the client can bring about. If that takes long,
// the requests behind r go ahead, since one of them may be the client's way out.
func (r *request) awaitClient(ctx context.Context, event <-chan struct{}) error {
	defer r.passSoon().Stop()
	return await(ctx, event)
}

func (r *request) passSoon() *time.Timer { return time.AfterFunc(time.Second, r.letPass) }

func await(ctx context.Context, event <-chan struct{}) error {
	select {
	case <-event:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
