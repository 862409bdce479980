package camp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/haul/haul/api/ranges"
)

const (
	// Chunks are small enough to stay in a core's cache between reading, hashing and writing, and shrink
	// on a slow link so that one never holds it for long. Only a fast link gets the largest, which
	// halve the switches between threads, so that many slow transfers do not hold more memory.
	maxChunk      = 512 << 10
	usualChunk    = 256 << 10
	firstChunk    = 64 << 10
	minChunk      = 4 << 10
	chunkTime     = 200 * time.Millisecond
	fastChunkTime = 10 * time.Millisecond

	// maxFetchedRanges bounds the memory that records what a receiver has asked for.
	maxFetchedRanges = 1 << 14
)

// An Outgoing is a transaction that this end sends. Call Send or Stream once, or Push and then Finish,
// or else Cancel, which any goroutine may call at any time.
type Outgoing struct {
	session *Session
	id      uint32
	name    string
	size    int64
	flow    Flow

	ctx    context.Context // ends when the transaction is cancelled or refused
	cancel context.CancelCauseFunc
	wake   chan struct{}
	chunk  int64 // the present chunk size
	// detached says that chunks are sent on a goroutine that Send can leave behind, and so may wait for the connection.
	detached bool
	sourcing sync.Mutex // held to use the source

	// Guarded by session.mu:
	started bool
	fetches []ranges.Range
	covered ranges.Set
}

// Offer reserves an id for a transaction. Nothing is sent before Send or Stream,
// so that a message can announce the id first.
func (s *Session) Offer(name string, size int64, flow Flow) (*Outgoing, error) {
	if err := checkStart(name, size, flow); err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.ctx.Err() != nil:
		return nil, context.Cause(s.ctx)
	case s.noTx:
		return nil, errorf(CodeUnsupported, "the peer's ENDPOINT_INFO says that it takes no transactions")
	case len(s.outgoing) >= s.opts.MaxTransactions:
		return nil, s.tooManyTransactions()
	}
	for s.outgoing[s.nextTx] != nil || s.incoming[s.nextTx] != nil {
		s.nextTx++
	}
	out := &Outgoing{
		session: s, id: s.nextTx, name: name, size: size, flow: flow,
		wake: make(chan struct{}, 1), chunk: firstChunk,
	}
	out.ctx, out.cancel = context.WithCancelCause(s.ctx)
	s.outgoing[out.id] = out
	s.nextTx++
	return out, nil
}

// ID returns the transaction's id.
func (out *Outgoing) ID() uint32 { return out.id }

// Send sends a transaction of known size from src, and returns once TX_FINISH is queued.
// The receiver is taken to have the bytes of skip: a push leaves them out, and in a pull
// they count as fetched. If the receiver ends the transaction, Send returns its [*Error]
// or [ErrCanceled]. After any other error, call Cancel to tell the receiver.
func (out *Outgoing) Send(ctx context.Context, src io.ReaderAt, skip ranges.Set) error {
	if out.size == UnknownSize {
		return errorf(CodeInvalidTransaction, "a transaction of unknown size is sent with Stream")
	}
	if err := out.start(skip); err != nil {
		return err
	}
	if out.detached = out.size > MaxPayload; !out.detached {
		return out.sendRanges(ctx, src)
	}
	sent := make(chan error, 1)
	go func() { sent <- out.sendRanges(ctx, src) }()
	select {
	case err := <-sent:
		return err
	case <-out.ctx.Done():
	case <-ctx.Done():
	}
	out.sourcing.Lock() // after this, src is not used again
	defer out.sourcing.Unlock()
	return out.Wait(ctx)
}

func (out *Outgoing) sendRanges(ctx context.Context, src io.ReaderAt) error {
	for {
		r, err := out.nextRange(ctx)
		if err != nil {
			return err
		} else if r.Len() == 0 {
			return out.finish()
		}
		read := func(p []byte) (int, error) {
			n, err := src.ReadAt(p, r.Start)
			if n == len(p) {
				return n, nil
			} else if err == nil || errors.Is(err, io.EOF) {
				err = fmt.Errorf("the source ends at byte %d of %d: %w", r.Start+int64(n), out.size, io.ErrUnexpectedEOF)
			}
			return 0, err
		}
		for r.Len() > 0 {
			n, err := out.sendChunk(ctx, r, read)
			if err != nil {
				return err
			}
			r.Start += n
		}
	}
}

// Stream pushes what it reads from src, as the bytes from offset on, and finishes
// at [io.EOF]. It returns like Send, but cannot do so while src blocks.
func (out *Outgoing) Stream(ctx context.Context, src io.Reader, offset int64) error {
	if out.size != UnknownSize {
		return errorf(CodeInvalidTransaction, "a transaction of known size is sent with Send")
	}
	if offset < 0 {
		return errorf(CodeInvalidRange, "a stream cannot start at the negative offset %d", offset)
	}
	if err := out.start(ranges.Set{}); err != nil {
		return err
	}
	for {
		n, err := out.sendChunk(ctx, ranges.Range{Start: offset, End: offset + maxChunk}, src.Read)
		if err == io.EOF && ctx.Err() == nil { //nolint:errorlint // only a bare EOF, and not as a context's cause, is a clean end
			return out.finish()
		} else if err != nil {
			return err
		}
		offset += n
	}
}

// Push sends p as the bytes at offset of a push, which it starts if need be. It does not keep p.
func (out *Outgoing) Push(ctx context.Context, p []byte, offset int64) error {
	rest := ranges.Range{Start: offset, End: offset + int64(len(p))}
	if out.flow != Push || offset < 0 || rest.End < offset || out.size != UnknownSize && rest.End > out.size {
		return errorf(CodeInvalidRange, "cannot push %v: that needs a push, and bytes within its size", rest)
	}
	err := out.startOnce()
	for err == nil && rest.Len() > 0 {
		var n int64
		n, err = out.sendChunk(ctx, rest, func(chunk []byte) (int, error) { return copy(chunk, p[rest.Start-offset:]), nil })
		rest.Start += n
	}
	return err
}

// Finish queues TX_FINISH after what Push has sent, if anything.
func (out *Outgoing) Finish() error {
	if err := out.startOnce(); err != nil {
		return err
	}
	return out.finish()
}

func (out *Outgoing) startOnce() error {
	if out.started { // only the sending goroutine sets it
		return nil
	}
	return out.start(ranges.Set{})
}

func (out *Outgoing) start(skip ranges.Set) error {
	s := out.session
	s.mu.Lock()
	out.started, out.covered = true, skip
	if out.flow == Push {
		for r := range skip.Gaps(ranges.Range{End: out.size}).All() {
			out.fetches = append(out.fetches, r)
		}
		out.covered = ranges.Span(0, out.size)
	}
	s.mu.Unlock()
	if err := context.Cause(out.ctx); err != nil {
		return err
	}
	return s.track(Frame{Type: TypeTxStart, Tx: out.id, Size: out.size, Flow: out.flow, Payload: []byte(out.name)}, out.onStartAnswer, 0)
}

func (out *Outgoing) onStartAnswer(refusal error) {
	if refusal != nil {
		out.session.mu.Lock()
		defer out.session.mu.Unlock()
		out.endLocked(refusal)
	}
}

func (s *Session) onFetch(f Frame) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var err error
	switch out := s.outgoing[f.Tx]; {
	case out == nil || !out.started:
		err = s.unknownTransaction(f)
	case out.flow != Pull:
		err = errorf(CodeInvalidTransaction, "transaction %d is a push, which takes no TX_FETCH", f.Tx)
	case f.Offset >= f.End:
		err = errorf(CodeInvalidRange, "TX_FETCH [%d,%d) is empty; its start must be less than its end", f.Offset, f.End)
	case f.Offset >= uint64(out.size):
		err = errorf(CodeInvalidRange, "TX_FETCH starts at %d, which is not less than the size of %d", f.Offset, out.size)
	case len(out.fetches) >= s.opts.MaxFetches:
		err = &Error{Code: CodeLimitExceeded, Retry: true, Message: fmt.Sprintf("%d fetches are unanswered; wait for their chunks", len(out.fetches))}
	case out.covered.Count() >= maxFetchedRanges && out.covered.Add(fetchRange(f, out.size)).Count() > out.covered.Count():
		err = &Error{Code: CodeLimitExceeded, Retry: true, Message: fmt.Sprintf("%d separate ranges were fetched; start another transaction", maxFetchedRanges)}
	default:
		r := fetchRange(f, out.size)
		out.fetches, out.covered = append(out.fetches, r), out.covered.Add(r)
		s.postLocked(ackFrame(f.Ack))
		signal(out.wake)
		return
	}
	s.postLocked(errorFrame(err, &f.Ack, &f.Tx))
}

func fetchRange(f Frame, size int64) ranges.Range {
	return ranges.Range{Start: int64(f.Offset), End: int64(min(f.End, uint64(size)))}
}

// nextRange returns the next range to send, or an empty one when all are sent.
func (out *Outgoing) nextRange(ctx context.Context) (ranges.Range, error) {
	for {
		var r ranges.Range
		out.session.mu.Lock()
		if len(out.fetches) > 0 {
			r, out.fetches = out.fetches[0], out.fetches[1:]
		}
		done := out.covered.Contains(ranges.Range{End: out.size})
		out.session.mu.Unlock()
		if r.Len() > 0 || done {
			return r, nil
		}
		select {
		case <-out.wake:
		case <-out.ctx.Done():
			return r, context.Cause(out.ctx)
		case <-ctx.Done():
			return r, context.Cause(ctx)
		}
	}
}

// sendChunk reads one chunk from the start of r and sends it when its turn comes.
// It returns the chunk's length, and read's error if there is no other.
func (out *Outgoing) sendChunk(ctx context.Context, r ranges.Range, read func([]byte) (int, error)) (int64, error) {
	began := time.Now()
	out.sourcing.Lock()
	if err := out.interruption(ctx); err != nil {
		out.sourcing.Unlock()
		return 0, err
	}
	// Chunks end on multiples of their size, so that none straddles a receiver's blocks.
	buf := getBuffer(chunkHeaderLen + int(min(r.Len(), out.chunk-r.Start%out.chunk)))
	n, readErr := read(buf.data[chunkHeaderLen:])
	out.sourcing.Unlock()
	if n == 0 {
		buf.release()
		return 0, readErr
	}
	header := Frame{SID: out.session.sid, Type: TypeTxChunk, Tx: out.id, Offset: uint64(r.Start)}
	buf.data = header.append(buf.data[:0])[:chunkHeaderLen+n]

	send := out.queueChunk
	if out.detached && n >= directChunk && fewCores() {
		send = out.writeDirectly
	}
	if !send(ctx, outFrame{data: buf.data, chunk: buf}) {
		buf.release()
		return 0, out.interruption(ctx)
	}
	out.adapt(time.Since(began))
	return int64(n), readErr
}

// queueChunk waits for a place in the session's queue, and reports whether f was taken.
func (out *Outgoing) queueChunk(ctx context.Context, f outFrame) bool {
	s := out.session
	select {
	case s.out.chunkPlaces <- struct{}{}:
		if f.placed = true; out.enqueueChunk(f) {
			signal(s.out.wake)
			return true
		}
		<-s.out.chunkPlaces
	case <-out.ctx.Done():
	case <-ctx.Done():
	}
	return false
}

// interruption returns why the transaction or, failing that, ctx has ended.
func (out *Outgoing) interruption(ctx context.Context) error {
	if err := context.Cause(out.ctx); err != nil {
		return err
	}
	return context.Cause(ctx)
}

func (out *Outgoing) enqueueChunk(f outFrame) bool {
	s := out.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if out.ctx.Err() != nil {
		return false
	}
	s.out.queue = append(s.out.queue, f)
	return true
}

// adapt moves the chunk size towards what passes in chunkTime.
func (out *Outgoing) adapt(took time.Duration) {
	switch {
	case took < fastChunkTime/4:
		out.chunk = min(2*out.chunk, maxChunk)
	case took < chunkTime/4 && out.chunk < usualChunk:
		out.chunk *= 2
	case took > fastChunkTime:
		out.chunk = min(out.chunk, usualChunk)
	}
	for ; took > chunkTime && out.chunk > minChunk; took /= 2 {
		out.chunk /= 2
	}
}

func (out *Outgoing) finish() error {
	if err := context.Cause(out.ctx); err != nil {
		return err
	}
	return out.session.track(Frame{Type: TypeTxFinish, Tx: out.id}, func(refusal error) {
		out.session.mu.Lock()
		defer out.session.mu.Unlock()
		if refusal == nil {
			refusal = errFinished
		}
		out.endLocked(refusal)
	}, 0)
}

var errFinished = errors.New("transaction finished")

// Wait returns nil once the receiver has acknowledged TX_FINISH, and otherwise why the
// transaction ended. Until one of the two, it counts towards [Options.MaxTransactions].
func (out *Outgoing) Wait(ctx context.Context) error {
	select {
	case <-out.ctx.Done():
	case <-ctx.Done():
	}
	if err := out.interruption(ctx); !errors.Is(err, errFinished) {
		return err
	}
	return nil
}

// Cancel ends the transaction with TX_CANCEL, after an ERROR if err is not nil.
// It does nothing if the transaction has ended.
func (out *Outgoing) Cancel(err error) {
	s := out.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if out.ctx.Err() != nil {
		return
	}
	if out.started {
		if err != nil {
			s.postLocked(errorFrame(err, nil, &out.id))
		}
		s.postLocked(Frame{Type: TypeTxCancel, Tx: out.id})
	}
	out.endLocked(ErrCanceled)
}

func (out *Outgoing) endLocked(cause error) {
	if out.session.outgoing[out.id] == out {
		delete(out.session.outgoing, out.id)
	}
	out.cancel(cause)
}
