package cryodoor

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coder/websocket"
	"golang.org/x/sync/semaphore"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/internal/server/gateway"
)

const (
	// linger is how long the last frames of a session get to reach the peer.
	linger = time.Second
	// maxBacklog is the number of queued frames at which their senders wait, the reader among them.
	maxBacklog = 2048
	// textBudget bounds the bytes of queued control messages. It holds the largest.
	textBudget = 2 * camp.MaxPayload
)

var errBye = errors.New("one end said BYE")

// A session is one Cryo connection, as a [campdoor.Session]. It holds a few MiB at most,
// whatever the size of the peer's frames and however slowly it reads.
type session struct {
	sid    uint64
	limits camp.Options
	conn   *gateway.Conn

	ctx    context.Context // ends with the session
	cancel context.CancelCauseFunc
	ending sync.Once
	last   []frame       // set before ctx ends
	closed chan struct{} // closed after the connection

	queue                          chan *queued
	textRoom, chunkRoom, pieceRoom *semaphore.Weighted

	signs     atomic.Uint64 // of life: reads that returned, and chunks that left
	heard     atomic.Bool   // a whole frame has come
	listening atomic.Bool   // the reader waits for the peer, not for this end
	rally     rally         // only for the reader
	nextAck   uint32        // only for the writer

	mu       sync.Mutex // never held to queue a frame
	unacked  map[uint32]struct{}
	incoming map[uint32]*incoming
	dropped  map[uint32]error // see dropLocked
	outgoing map[uint32]*outgoing
	nextTx   uint32
	noTx     bool // the peer's ENDPOINT_INFO lacks the feature
}

// A queued frame waits for the writer.
type queued struct {
	frame
	encoded []byte // set for a chunk
	written func() // may be nil
}

func newSession(conn *gateway.Conn, sid uint64, limits camp.Options) *session {
	s := &session{
		sid: sid, limits: limits, conn: conn,
		closed:    make(chan struct{}),
		queue:     make(chan *queued, maxBacklog),
		textRoom:  semaphore.NewWeighted(textBudget),
		chunkRoom: semaphore.NewWeighted(queuedChunks),
		pieceRoom: semaphore.NewWeighted(pieceBudget),
		unacked:   map[uint32]struct{}{},
		incoming:  map[uint32]*incoming{},
		dropped:   map[uint32]error{},
		outgoing:  map[uint32]*outgoing{},
		nextTx:    firstTx,
	}
	s.ctx, s.cancel = context.WithCancelCause(context.Background())
	s.post(frame{kind: endpointInfo, version: version, flags: featureTransactions})
	go s.writeFrames()
	go s.watch()
	return s
}

func (s *session) SID() uint64              { return s.sid }
func (s *session) Context() context.Context { return s.ctx }

func (s *session) Close() error {
	s.end(errBye, frame{kind: bye})
	<-s.closed
	return nil
}

func (s *session) CloseWithError(err error) error {
	s.fail(err)
	return s.Close()
}

func (s *session) fail(err error) { s.end(err, refusing(err, nil, nil), frame{kind: bye}) }

// end finishes the session after the frames that are queued and then last, unless it has ended before.
func (s *session) end(cause error, last ...frame) {
	s.ending.Do(func() {
		s.last = last
		s.cancel(fmt.Errorf("%w: %w", camp.ErrClosed, cause))
	})
}

func (s *session) SendText(ctx context.Context, text []byte) error {
	if len(text) > camp.MaxPayload {
		return errorf(camp.CodeLimitExceeded, "a message of %d bytes is over the limit of %d", len(text), camp.MaxPayload)
	}
	room := int64(len(text))
	if s.textRoom.Acquire(ctx, room) != nil {
		return context.Cause(ctx)
	}
	return s.enqueue(ctx, &queued{frame: frame{kind: utf8Data, payload: text}, written: func() { s.textRoom.Release(room) }})
}

// post queues a small frame. If the session has ended, nobody is left to tell.
func (s *session) post(f frame) { _ = s.enqueue(s.ctx, &queued{frame: f}) }

// enqueue waits for a place in the queue. ctx ends with the session, if not before.
func (s *session) enqueue(ctx context.Context, q *queued) error {
	if ctx.Err() == nil {
		select {
		case s.queue <- q:
			return nil
		case <-ctx.Done():
		}
	}
	if q.written != nil {
		q.written()
	}
	return context.Cause(ctx)
}

// writeFrames writes what is queued, and closes the connection in the end.
func (s *session) writeFrames() {
	defer close(s.closed)
	for s.ctx.Err() == nil {
		select {
		case q := <-s.queue:
			s.write(q)
		case <-s.ctx.Done():
		}
	}
	for range len(s.queue) {
		s.write(<-s.queue)
	}
	for _, f := range s.last {
		s.write(&queued{frame: f})
	}
	s.conn.Close(websocket.StatusNormalClosure, "")
}

func (s *session) write(q *queued) {
	if q.encoded == nil {
		s.number(&q.frame)
		q.encoded = q.append(nil)
	}
	if err := s.conn.Write(websocket.MessageBinary, q.encoded); err != nil {
		s.end(err)
	} else if q.kind == txChunk {
		s.signs.Add(1)
	}
	if q.written != nil {
		q.written()
	}
}

// number fills in the SID and, unless f answers another frame, the ack field.
func (s *session) number(f *frame) {
	f.sid = s.sid
	if f.kind == ackFrame || f.kind == pingPong && string(f.payload) == pong {
		return
	}
	f.ack = s.nextAck
	s.nextAck++
	if f.kind != utf8Data && f.kind != txStart && f.kind != txFinish {
		return // Cryo's own clients acknowledge neither a ping nor an ERROR
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.unacked) >= s.limits.MaxUnacknowledged {
		s.fail(errorf(camp.CodeLimitExceeded, "%d frames are unacknowledged; answer each UTF8DATA, TX_START and TX_FINISH with ACK", len(s.unacked)))
	}
	s.unacked[f.ack] = struct{}{}
}

// watch sends heartbeats, ends a session that has gone silent or never spoke,
// and sees to it that the connection closes when the session has ended.
func (s *session) watch() {
	heartbeat := time.NewTicker(s.limits.Heartbeat)
	defer heartbeat.Stop()
	first, period := s.limits.FirstFrameTimeout, s.limits.Timeout
	if first > 0 {
		period = min(period, first)
	}
	check := time.NewTicker(max(period/8, time.Millisecond))
	defer check.Stop()
	var signs uint64
	began := time.Now()
	for alive := began; ; {
		select {
		case <-heartbeat.C:
			select {
			case s.queue <- &queued{frame: frame{kind: pingPong, payload: []byte(ping)}}:
			default: // the peer has enough to read
			}
		case now := <-check.C:
			listening := s.listening.Load()
			if n := s.signs.Load(); n != signs || !listening {
				signs, alive = n, now
			}
			if now.Sub(alive) >= s.limits.Timeout {
				s.end(fmt.Errorf("the peer was silent for %v", s.limits.Timeout))
			} else if first > 0 && now.Sub(began) >= first && listening && !s.heard.Load() {
				s.fail(errorf(camp.CodeLimitExceeded, "no frame came within %v of connecting; begin with ENDPOINT_INFO", first))
			}
		case <-s.ctx.Done():
			select {
			case <-s.closed:
			case <-time.After(linger): // the writer is stuck
				s.conn.Close(websocket.StatusNormalClosure, "")
			}
			return
		}
	}
}
