package camp

import (
	"context"
	"errors"
	"io"
	"math"
	"sync/atomic"
	"time"

	"github.com/haul/haul/api/ranges"
)

// An Incoming is a transaction that the peer sends. Take its bytes with
// [Incoming.Receive], or with Fetch and Next, from one goroutine.
// End it with Close or Refuse, which any goroutine may call.
type Incoming struct {
	session *Session
	id      uint32
	name    string
	size    int64
	flow    Flow
	wake    chan struct{}

	roundTrip atomic.Int64 // the shortest time that a fetch took to be answered

	// Guarded by session.mu:
	queue     []queuedChunk
	owed      []uint32 // the TX_START and TX_FINISH that have no answer yet
	accepted  bool
	finished  bool // TX_FINISH came
	closed    bool
	refused   bool
	err       error // follows the queued chunks; io.EOF after TX_FINISH
	requested ranges.Set

	// Only for the session's reader:
	chunks, streamed int64
}

// A Chunk is a piece of a transaction. Release it when done with Data.
type Chunk struct {
	Offset int64
	Data   []byte

	buf *buffer
}

// Release hands the chunk's memory back for reuse. Call it once.
// It does nothing for the zero Chunk.
func (c Chunk) Release() {
	if c.buf != nil {
		c.buf.release()
	}
}

type queuedChunk struct {
	Chunk
	cost int64 // what it holds of Session.received
}

// ID returns the transaction's id.
func (in *Incoming) ID() uint32 { return in.id }

// Name returns the transaction's name, which is "anonymous" if the sender gave none.
func (in *Incoming) Name() string { return in.name }

// Size returns the transaction's length, or [UnknownSize].
func (in *Incoming) Size() int64 { return in.size }

// Flow says whether the transaction is pushed or pulled.
func (in *Incoming) Flow() Flow { return in.flow }

// Ended reports whether no more chunks will come, but for those that wait for Next.
func (in *Incoming) Ended() bool {
	in.session.mu.Lock()
	defer in.session.mu.Unlock()
	return in.err != nil || in.session.ctx.Err() != nil
}

func (s *Session) onStart(f Frame, handle func(*Incoming)) {
	in := &Incoming{
		session: s, id: f.Tx, name: string(f.Payload), size: f.Size, flow: f.Flow,
		wake: make(chan struct{}, 1), owed: []uint32{f.Ack},
	}
	if in.name == "" {
		in.name = "anonymous"
	}
	err := checkStart(in.name, in.size, in.flow)

	s.mu.Lock()
	switch {
	case s.incoming[in.id] != nil:
		// TX_CANCEL would hit the transaction that rightly has this id.
		s.postLocked(errorFrame(errorf(CodeDuplicateTransaction,
			"transaction %d is still running; give each transaction its own id", in.id), &f.Ack, &f.Tx))
		s.mu.Unlock()
		return
	case handle == nil:
		err = errorf(CodeUnsupported, "this end takes no transactions")
	case len(s.incoming) >= s.opts.MaxTransactions:
		err = s.tooManyTransactions()
	}
	s.incoming[in.id] = in
	s.mu.Unlock()

	if err != nil {
		in.Refuse(err)
	} else {
		handle(in)
	}
}

func (s *Session) tooManyTransactions() error {
	err := errorf(CodeLimitExceeded, "%d transactions are running on this connection; let one end first", s.opts.MaxTransactions)
	err.Retry = true
	return err
}

func (s *Session) unknownTransaction(f Frame) error {
	return errorf(CodeUnknownTransaction, "%v is for transaction %d, which is not running", f.Type, f.Tx)
}

func (s *Session) onChunk(f Frame, buf *buffer) {
	cost := int64(cap(buf.data))
	if s.received.Acquire(s.ctx, cost) != nil {
		buf.release()
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	in := s.incoming[f.Tx]
	if in == nil {
		if !s.ended.has(f.Tx) {
			s.ended.add(f.Tx) // one ERROR is enough for all its chunks
			s.postLocked(errorFrame(s.unknownTransaction(f), nil, &f.Tx))
		}
	} else if offset, err := in.place(f); err != nil {
		in.closeLocked(err)
	} else if len(f.Payload) > 0 {
		in.queue = append(in.queue, queuedChunk{Chunk{Offset: offset, Data: f.Payload, buf: buf}, cost})
		signal(in.wake)
		return
	}
	buf.release()
	s.received.Release(cost)
}

// place returns the offset at which a chunk belongs, or why it belongs nowhere.
func (in *Incoming) place(f Frame) (int64, error) {
	n, limit := int64(len(f.Payload)), in.size
	if in.size == UnknownSize {
		limit = math.MaxInt64
	}
	if f.Offset > uint64(limit) || n > limit-int64(f.Offset) {
		return 0, errorf(CodeInvalidRange, "a chunk of %d bytes at offset %d reaches past the size of %d", n, f.Offset, limit)
	}
	r := ranges.Range{Start: int64(f.Offset), End: int64(f.Offset) + n}
	if in.flow == Pull && !in.requested.Contains(r) {
		return 0, errorf(CodeInvalidRange, "the chunk %v was not fetched; in TX_PULL, send only what TX_FETCH asks for", r)
	}
	if in.session.drifts && in.size == UnknownSize {
		// The reference implementation puts chunk k at k bytes past its true offset.
		// A peer that once places a chunk otherwise does not have that fault.
		switch {
		case in.chunks >= 0 && r.Start == in.streamed+in.chunks:
			r.Start = in.streamed
			in.chunks, in.streamed = in.chunks+1, in.streamed+n
		case in.chunks > 1:
			return 0, errorf(CodeInvalidRange, "the chunk %v leaves a gap after %d bytes", r, in.streamed)
		default:
			in.chunks = -1
		}
	}
	return r.Start, nil
}

func (s *Session) onFinish(f Frame) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch in := s.incoming[f.Tx]; {
	case in != nil:
		in.owed, in.finished = append(in.owed, f.Ack), true
		in.endLocked(io.EOF)
	case s.ended.has(f.Tx): // it crossed this end's TX_CANCEL
		s.postLocked(ackFrame(f.Ack))
	default:
		s.postLocked(errorFrame(s.unknownTransaction(f), &f.Ack, &f.Tx))
	}
}

// endLocked takes the transaction off the wire. Chunks that came before stay readable.
func (in *Incoming) endLocked(cause error) {
	if in.err == nil {
		in.err = cause
		delete(in.session.incoming, in.id)
		in.session.ended.add(in.id)
		signal(in.wake)
	}
}

// acceptLocked acknowledges TX_START, the first time that the transaction is used.
func (in *Incoming) acceptLocked() {
	if !in.accepted && !in.closed {
		in.accepted = true
		in.session.postLocked(ackFrame(in.owed[0]))
		in.owed = in.owed[1:]
	}
}

// Fetch asks the sender of a pull for the bytes of r, which Next then returns.
// It returns [io.EOF] if the sender has finished.
func (in *Incoming) Fetch(r ranges.Range) error {
	if err := in.checkFetch(r); err != nil {
		return err
	}
	s := in.session
	s.mu.Lock()
	in.acceptLocked()
	in.requested = in.requested.Add(r)
	err := in.err
	s.mu.Unlock()
	if err != nil {
		return err
	}
	sent := time.Now()
	return s.track(Frame{Type: TypeTxFetch, Tx: in.id, Offset: uint64(r.Start), End: uint64(r.End)}, func(refusal error) {
		in.onFetchAnswer(time.Since(sent), refusal)
	}, 0)
}

func (in *Incoming) checkFetch(r ranges.Range) error {
	if in.flow != Pull || r.Start < 0 || r.Start >= min(r.End, in.size) {
		return errorf(CodeInvalidRange, "cannot fetch %v: that needs a pull, and 0 <= start < end and start < %d", r, in.size)
	}
	return nil
}

func (in *Incoming) onFetchAnswer(took time.Duration, refusal error) {
	if best := in.roundTrip.Load(); best == 0 || int64(took) < best {
		in.roundTrip.Store(int64(took))
	}
	in.session.mu.Lock()
	defer in.session.mu.Unlock()
	if refusal != nil && in.err == nil {
		in.session.postLocked(Frame{Type: TypeTxCancel, Tx: in.id})
		in.endLocked(refusal)
	}
}

// Next returns the next chunk. After the last it returns [io.EOF] if the sender finished,
// which does not by itself mean that every byte came, and otherwise why the transaction ended.
func (in *Incoming) Next(ctx context.Context) (Chunk, error) {
	s := in.session
	for ctx.Err() == nil {
		s.mu.Lock()
		in.acceptLocked()
		if len(in.queue) > 0 {
			c := in.queue[0]
			in.queue = in.queue[:copy(in.queue, in.queue[1:])]
			s.mu.Unlock()
			s.received.Release(c.cost)
			return c.Chunk, nil
		}
		err := in.err
		if err == nil {
			err = context.Cause(s.ctx)
		}
		s.mu.Unlock()
		if err != nil {
			return Chunk{}, err
		}
		select {
		case <-in.wake:
		case <-s.ctx.Done():
		case <-ctx.Done():
		}
	}
	return Chunk{}, context.Cause(ctx)
}

// Close acknowledges the sender's TX_FINISH or, if there was none yet, sends TX_CANCEL.
// It does nothing the second time.
func (in *Incoming) Close() {
	in.session.mu.Lock()
	defer in.session.mu.Unlock()
	if !in.closed {
		in.closeLocked(nil)
	}
}

// Refuse ends the transaction with an ERROR, which also answers its TX_START or
// TX_FINISH if that is still open. After Close, it reports a failure that came later.
func (in *Incoming) Refuse(err error) {
	in.session.mu.Lock()
	defer in.session.mu.Unlock()
	if in.refused || in.closed && !in.finished && !errors.Is(in.err, ErrCanceled) {
		return // the peer has an error for it already
	}
	in.closeLocked(err)
}

// drained reports whether the sender finished, and every chunk before that was taken.
// An error from Next cannot tell: a context's cause or a refusal may be io.EOF too.
func (in *Incoming) drained() bool {
	in.session.mu.Lock()
	defer in.session.mu.Unlock()
	return in.finished && !in.closed && len(in.queue) == 0
}

func (in *Incoming) closeLocked(refusal error) {
	s := in.session
	running, owed := in.err == nil, in.owed
	if refusal != nil {
		var ack *uint32
		if len(owed) > 0 {
			ack, owed = &owed[0], owed[1:]
		}
		s.postLocked(errorFrame(refusal, ack, &in.id))
		running = running || !in.accepted && !in.closed // a refused TX_START always gets TX_CANCEL
	}
	for _, ack := range owed {
		s.postLocked(ackFrame(ack))
	}
	if running {
		s.postLocked(Frame{Type: TypeTxCancel, Tx: in.id})
	}
	in.endLocked(ErrCanceled)
	if refusal != nil {
		in.err, in.refused = refusal, true
	} else if len(in.queue) > 0 && in.finished {
		in.err = ErrCanceled // io.EOF would hide the chunks that are dropped here
	}
	for _, c := range in.queue {
		c.Release()
		s.received.Release(c.cost)
	}
	in.queue, in.owed, in.closed = nil, nil, true
}
