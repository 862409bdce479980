package cryodoor

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/server/campdoor"
)

const (
	// firstTx keeps the server's ids clear of a client's, which count from 0.
	firstTx = 0x80000000

	chunkSize      = 128 << 10
	chunkHeaderLen = prefixLen + 4
	// queuedChunks bounds the chunks that are being read or wait for the writer. Senders get
	// a place in the order they came, so that transactions take turns.
	queuedChunks = 4
)

var chunkBuffers = sync.Pool{New: func() any { return new([chunkHeaderLen + chunkSize]byte) }}

// An outgoing is a transaction that the server pushes, as a [campdoor.Outgoing].
type outgoing struct {
	s    *session
	id   uint32
	name string
	size int64

	ctx    context.Context // ends with the transaction
	cancel context.CancelCauseFunc
}

func (s *session) Offer(name string, size int64, flow camp.Flow) (campdoor.Outgoing, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.ctx.Err() != nil:
		return nil, context.Cause(s.ctx)
	case flow != camp.Push:
		return nil, errNoPull
	case s.noTx:
		return nil, errorf(camp.CodeUnsupported, "the client's ENDPOINT_INFO says that it takes no transactions; set bit 0 of its flags")
	case len(s.outgoing) >= s.limits.MaxTransactions:
		return nil, s.tooManyTransactions()
	}
	for s.outgoing[s.nextTx] != nil || s.incoming[s.nextTx] != nil {
		s.nextTx++
	}
	out := &outgoing{s: s, id: s.nextTx, name: name, size: size}
	out.ctx, out.cancel = context.WithCancelCause(s.ctx)
	s.outgoing[out.id] = out
	s.nextTx++
	return out, nil
}

func (out *outgoing) ID() uint32 { return out.id }

// Send pushes the bytes outside skip, one range after the other. Only the end of the transaction or its session stops it.
func (out *outgoing) Send(_ context.Context, src io.ReaderAt, skip ranges.Set) error {
	s := out.s
	if err := s.enqueue(out.ctx, &queued{frame: frame{kind: txStart, tx: out.id, payload: []byte(out.name)}}); err != nil {
		return err
	}
	for r := range skip.Gaps(ranges.Range{End: out.size}).All() {
		for r.Len() > 0 {
			n := min(r.Len(), chunkSize-r.Start%chunkSize)
			if err := out.sendChunk(src, r.Start, int(n)); err != nil {
				return err
			}
			r.Start += n
		}
	}
	if !out.end() { // before TX_FINISH, after which the peer may ask for another
		return context.Cause(out.ctx)
	}
	return s.enqueue(s.ctx, &queued{frame: frame{kind: txFinish, tx: out.id}})
}

func (out *outgoing) sendChunk(src io.ReaderAt, offset int64, length int) error {
	s := out.s
	if s.chunkRoom.Acquire(out.ctx, 1) != nil {
		return context.Cause(out.ctx)
	}
	buffer := chunkBuffers.Get().(*[chunkHeaderLen + chunkSize]byte)
	q := &queued{frame: frame{sid: s.sid, kind: txChunk, tx: out.id}, written: func() {
		chunkBuffers.Put(buffer)
		s.chunkRoom.Release(1)
	}}
	q.encoded = q.append(buffer[:0])[:chunkHeaderLen+length]
	if n, err := src.ReadAt(q.encoded[chunkHeaderLen:], offset); n < length {
		q.written()
		if err == nil || errors.Is(err, io.EOF) {
			err = fmt.Errorf("the source ends at byte %d of %d: %w", offset+int64(n), out.size, io.ErrUnexpectedEOF)
		}
		return err
	}
	return s.enqueue(out.ctx, q)
}

// Cancel ends the transaction with an ERROR, and never with TX_FINISH, which would pass for success.
func (out *outgoing) Cancel(err error) {
	if out.end() {
		out.s.post(refusing(err, nil, &out.id))
	}
}

// end reports whether the transaction was still running.
func (out *outgoing) end() bool {
	out.s.mu.Lock()
	defer out.s.mu.Unlock()
	running := out.ctx.Err() == nil
	out.endLocked()
	return running
}

func (out *outgoing) endLocked() {
	if out.s.outgoing[out.id] == out {
		delete(out.s.outgoing, out.id)
	}
	out.cancel(camp.ErrCanceled)
}
