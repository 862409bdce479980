package cryodoor

import (
	"bytes"
	"cmp"
	"errors"
	"math"
	"sync"
	"unicode/utf8"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/server/campdoor"
)

const (
	// pieceSize is how much of a chunk is read at a time.
	pieceSize = 256 << 10
	// pieceBudget bounds the pieces that wait for their receivers. Beyond it, the reader waits.
	pieceBudget = 4 * pieceSize
	// maxDropped bounds the ended transactions that are remembered.
	maxDropped = 2048
)

var (
	pieceBuffers = sync.Pool{New: func() any { return new([pieceSize]byte) }}
	errFinished  = errors.New("TX_FINISH came")
)

// A piece is a part of a chunk.
type piece struct {
	data   []byte
	buffer *[pieceSize]byte // holds data, unless that is small
}

func (p piece) cost() int64 { return int64(cap(p.data)) + 256 }

func (s *session) release(p piece) {
	s.pieceRoom.Release(p.cost())
	if p.buffer != nil {
		pieceBuffers.Put(p.buffer)
	}
}

// An incoming is a transaction that the peer sends, as a [campdoor.Incoming] and [campdoor.Appender].
type incoming struct {
	s    *session
	id   uint32
	name string
	wake chan struct{}

	// Only for the receiver:
	size    int64
	missing []ranges.Range // where the next bytes go

	// Guarded by s.mu:
	pieces  []piece
	owed    []uint32 // the TX_START and TX_FINISH that have no answer yet
	err     error    // follows the pieces
	refused bool
}

func (s *session) onStart(f frame, handle func(campdoor.Incoming)) {
	in := &incoming{
		s: s, id: f.tx, name: cmp.Or(string(f.payload), "anonymous"), wake: make(chan struct{}, 1),
		size: camp.UnknownSize, missing: []ranges.Range{{End: math.MaxInt64}}, owed: []uint32{f.ack},
	}
	s.mu.Lock()
	running, count := s.incoming[in.id], len(s.incoming)
	s.mu.Unlock()
	var err error
	switch {
	case running != nil:
		// Nothing would tell the chunks of the two apart.
		err = errorf(camp.CodeDuplicateTransaction, "transaction %d was still running, so both are refused; give each its own id", in.id)
		running.Refuse(err)
	case f.length > len(f.payload):
		err = errorf(camp.CodeInvalidName, "the name is %d bytes long, over the 1,024-byte limit; choose a shorter one", f.length)
	case !utf8.Valid(f.payload):
		err = errorf(camp.CodeInvalidName, "the name %.80q is not valid UTF-8; convert it first", f.payload)
	case count >= s.limits.MaxTransactions:
		err = s.tooManyTransactions()
	}
	s.mu.Lock()
	s.incoming[in.id] = in
	delete(s.dropped, in.id)
	s.mu.Unlock()
	if err != nil {
		in.Refuse(err)
	} else {
		handle(in)
	}
}

func (s *session) tooManyTransactions() error {
	err := errorf(camp.CodeLimitExceeded, "%d transactions are running on this connection; let one end first", s.limits.MaxTransactions)
	err.Retry = true
	return err
}

func unknownTransaction(id uint32) error {
	return errorf(camp.CodeUnknownTransaction, "transaction %d is not running; begin it with TX_START", id)
}

// dropLocked notes a transaction that has ended, though its sender cannot be stopped.
// Its chunks are dropped, and its TX_FINISH is refused with err, unless that is nil.
func (s *session) dropLocked(id uint32, err error) {
	if len(s.dropped) >= maxDropped {
		clear(s.dropped)
	}
	s.dropped[id] = err
}

// onChunk hands a chunk to its transaction piece by piece.
func (s *session) onChunk(id uint32, chunk *body) error {
	s.mu.Lock()
	in := s.incoming[id]
	_, known := s.dropped[id]
	if in == nil && !known {
		s.dropLocked(id, unknownTransaction(id)) // one ERROR is enough for all its chunks
	}
	s.mu.Unlock()
	if in == nil {
		if !known {
			s.post(refusing(unknownTransaction(id), nil, &id))
		}
		_, err := chunk.keep(0)
		return err
	}
	for !chunk.ended {
		buffer := pieceBuffers.Get().(*[pieceSize]byte)
		n, err := chunk.fill(buffer[:])
		p := piece{buffer[:n], buffer}
		if n <= pieceSize/4 { // so that many small files can be on their way together
			p = piece{data: bytes.Clone(p.data)}
			pieceBuffers.Put(buffer)
		}
		if err != nil || n == 0 {
			return err
		} else if s.pieceRoom.Acquire(s.ctx, p.cost()) != nil {
			return nil // Run sees that the session has ended
		}
		in.add(p)
	}
	return nil
}

func (in *incoming) add(p piece) {
	in.s.mu.Lock()
	defer in.s.mu.Unlock()
	if in.err != nil {
		in.s.release(p)
		return
	}
	in.pieces = append(in.pieces, p)
	in.signal()
}

func (in *incoming) signal() {
	select {
	case in.wake <- struct{}{}:
	default:
	}
}

func (s *session) onFinish(f frame) {
	s.mu.Lock()
	in := s.incoming[f.tx]
	if in != nil {
		in.owed = append(in.owed, f.ack)
		in.endLocked(errFinished)
	}
	err, known := s.dropped[f.tx]
	delete(s.dropped, f.tx)
	s.mu.Unlock()
	switch {
	case in != nil:
	case !known:
		s.post(refusing(unknownTransaction(f.tx), &f.ack, &f.tx))
	case err != nil:
		s.post(refusing(err, &f.ack, &f.tx))
	default:
		s.post(acknowledging(f.ack))
	}
}

// endLocked frees the id of a running transaction. The pieces that came before stay readable.
func (in *incoming) endLocked(cause error) {
	delete(in.s.incoming, in.id)
	in.err = cause
	in.signal()
}

func (in *incoming) ID() uint32   { return in.id }
func (in *incoming) Name() string { return in.name }
func (in *incoming) Size() int64  { return in.size }
func (*incoming) Flow() camp.Flow { return camp.Push }

func (in *incoming) Ended() bool {
	in.s.mu.Lock()
	defer in.s.mu.Unlock()
	return in.err != nil || in.s.ctx.Err() != nil
}

func (in *incoming) Close() { in.Refuse(nil) }

// Refuse ends the transaction, and answers its open frames with err or, if that is nil, with ACK.
func (in *incoming) Refuse(err error) {
	s := in.s
	s.mu.Lock()
	if in.refused {
		s.mu.Unlock()
		return
	}
	if in.err == nil {
		in.endLocked(camp.ErrCanceled)
		s.dropLocked(in.id, err)
	}
	for _, p := range in.pieces {
		s.release(p)
	}
	owed := in.owed
	in.pieces, in.owed, in.err, in.refused = nil, nil, cmp.Or(err, camp.ErrCanceled), err != nil
	s.mu.Unlock()

	for _, ack := range owed {
		if err == nil {
			s.post(acknowledging(ack))
		} else {
			s.post(refusing(err, &ack, &in.id))
		}
	}
	if err != nil && len(owed) == 0 {
		s.post(refusing(err, nil, &in.id))
	}
}
