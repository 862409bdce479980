package camp

import (
	"context"
	"runtime"
	"sync/atomic"

	"github.com/coder/websocket"
	"golang.org/x/sync/semaphore"
)

const (
	// messageBudget bounds the bytes of queued messages. It holds the largest.
	messageBudget = 2 * MaxPayload
	// queuedChunks lets one chunk be prepared while another is written. Senders wait
	// for a place in the order they came, which is what makes transactions take turns.
	queuedChunks = 2
	// maxBacklog is the number of queued frames at which the reader waits, so that
	// a peer that sends without reading cannot pile up answers.
	maxBacklog = 8192
)

// An outbox holds frames on their way to the connection, in the order they were queued.
type outbox struct {
	queue []outFrame // guarded by Session.mu

	turn  chan struct{} // held to write to the connection
	batch []outFrame    // guarded by turn

	wake        chan struct{}
	drained     chan struct{}
	chunkPlaces chan struct{}
	messageRoom *semaphore.Weighted

	writing    atomic.Bool
	chunksSent atomic.Uint64
}

type outFrame struct {
	data   []byte
	chunk  *buffer // holds data
	placed bool    // it holds a place in chunkPlaces
	room   int64   // what it holds of messageRoom
}

func newOutbox() outbox {
	return outbox{
		turn:        make(chan struct{}, 1),
		wake:        make(chan struct{}, 1),
		drained:     make(chan struct{}, 1),
		chunkPlaces: make(chan struct{}, queuedChunks),
		messageRoom: semaphore.NewWeighted(messageBudget),
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// enqueue queues f, and gives it an ack id if its type has one. If answered is not nil,
// the reader calls it with the peer's ACK or refusal. The caller holds s.mu.
func (s *Session) enqueue(f Frame, answered func(error), room int64) {
	f.SID = s.sid
	if f.Type != TypeAck && f.Type != TypePingPong {
		for s.unacked[s.nextAck] != nil { // after a wrap-around, an old frame may still hold the id
			s.nextAck++
		}
		f.Ack = s.nextAck
		s.nextAck++
		if answered != nil {
			s.unacked[f.Ack] = answered
		}
	}
	data := f.append(make([]byte, 0, prefixLen+layouts[f.Type].fixed+len(f.Payload)))
	s.out.queue = append(s.out.queue, outFrame{data: data, room: room})
	signal(s.out.wake)
}

// post queues frames whose fate nobody waits for.
func (s *Session) post(frames ...Frame) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.postLocked(frames...)
}

func (s *Session) postLocked(frames ...Frame) {
	if s.ctx.Err() != nil {
		return
	}
	for _, f := range frames {
		s.enqueue(f, nil, 0)
	}
}

func ackFrame(id uint32) Frame { return Frame{Type: TypeAck, Ack: id} }

// track queues a frame that the peer must answer.
func (s *Session) track(f Frame, answered func(error), room int64) error {
	s.mu.Lock()
	ok := s.ctx.Err() == nil && len(s.unacked) < s.opts.MaxUnacknowledged
	if ok {
		s.enqueue(f, answered, room)
	}
	s.mu.Unlock()
	if ok {
		return nil
	}
	s.fail(errorf(CodeLimitExceeded, "%d frames are unacknowledged; answer each tracked frame with ACK", s.opts.MaxUnacknowledged))
	return context.Cause(s.ctx)
}

// answer passes the peer's ACK or refusal to whoever tracks the frame, and reports whether anyone did.
func (s *Session) answer(ack uint32, refusal error) bool {
	s.mu.Lock()
	answered := s.unacked[ack]
	delete(s.unacked, ack)
	s.mu.Unlock()
	if answered != nil {
		answered(refusal)
	}
	return answered != nil
}

// awaitBacklog holds the reader back while too many frames are queued.
func (s *Session) awaitBacklog() {
	for s.ctx.Err() == nil {
		s.mu.Lock()
		backlog := len(s.out.queue)
		s.mu.Unlock()
		if backlog < maxBacklog {
			return
		}
		select {
		case <-s.out.drained:
		case <-s.ctx.Done():
		}
	}
}

// writeFrames writes what is queued, and closes the connection in the end.
func (s *Session) writeFrames() {
	defer close(s.closed)
	for ended := false; !ended; {
		select {
		case <-s.out.wake:
		case <-s.ctx.Done():
		}
		runtime.Gosched() // others that are about to queue a frame then share its system call
		s.out.turn <- struct{}{}
		ended = s.writeQueued()
		<-s.out.turn
	}
	_ = s.ws.Close(websocket.StatusNormalClosure, "") // watch bounds how long this takes
	_ = s.wire.Close()
}

// writeQueued writes the queued frames, and reports whether they were the last. The caller holds the turn.
func (s *Session) writeQueued() (ended bool) {
	s.mu.Lock()
	s.out.batch, s.out.queue = s.out.queue, s.out.batch[:0]
	ended = s.ctx.Err() != nil
	s.mu.Unlock()
	signal(s.out.drained)
	if err := s.writeBatch(s.out.batch); err != nil {
		s.end(err)
	}
	clear(s.out.batch)
	return ended
}

func (s *Session) writeBatch(batch []outFrame) (err error) {
	s.out.writing.Store(true)
	defer s.out.writing.Store(false)
	s.wire.cork()
	for _, f := range batch {
		if err == nil {
			// Ending a write's context would close the connection, so none is used.
			err = s.ws.Write(context.Background(), websocket.MessageBinary, f.data)
		}
		if f.chunk != nil {
			f.chunk.release()
			s.out.chunksSent.Add(1)
		}
		if f.placed {
			<-s.out.chunkPlaces
		} else if f.room > 0 {
			s.out.messageRoom.Release(f.room)
		}
	}
	if flushErr := s.wire.uncork(); err == nil {
		err = flushErr
	}
	return err
}
