package camp

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coder/websocket"
	"golang.org/x/sync/semaphore"
)

// Options tune a session. A field that is zero or less has the default that its comment gives.
type Options struct {
	// Heartbeat is the time between pings: 15 s.
	Heartbeat time.Duration
	// Timeout ends a session whose peer gives no sign of life for this long:
	// three heartbeats. Any byte that arrives counts, as does a chunk that leaves.
	Timeout time.Duration
	// FirstFrameTimeout ends a session whose peer has not sent one whole frame by then: never.
	FirstFrameTimeout time.Duration
	// StallTimeout ends a session whose peer reads nothing for this long: 2 min.
	StallTimeout time.Duration
	// MaxTransactions limits the running transactions in each direction: 256.
	MaxTransactions int
	// MaxFetches limits the unanswered fetches of one transaction: 1,024.
	MaxFetches int
	// MaxUnacknowledged ends a session whose peer owes this many ACKs: 65,536.
	// Whoever can send messages faster than the peer takes them should wait
	// on a [Receipt] at least every thousand.
	MaxUnacknowledged int
}

func (o Options) withDefaults() Options {
	o.Heartbeat = positiveOr(o.Heartbeat, 15*time.Second)
	o.Timeout = positiveOr(o.Timeout, 3*min(o.Heartbeat, math.MaxInt64/3))
	o.StallTimeout = positiveOr(o.StallTimeout, 2*time.Minute)
	o.MaxTransactions = positiveOr(o.MaxTransactions, 256)
	o.MaxFetches = positiveOr(o.MaxFetches, 1024)
	o.MaxUnacknowledged = positiveOr(o.MaxUnacknowledged, 1<<16)
	return o
}

func positiveOr[T ~int | ~int64](value, fallback T) T {
	if value > 0 {
		return value
	}
	return fallback
}

const (
	// linger is how long the last frames of a session get to reach the peer.
	linger = time.Second
	// receiveBudget bounds the chunks that wait for their receivers. It holds the largest, or three of maxChunk.
	receiveBudget = 3*maxChunk + 1<<10
)

// A Session is one CAMP connection. Its methods are safe for concurrent use.
//
// It holds a few MiB at most, whatever the peer announces and however slowly it reads.
// A receiver that stops taking chunks therefore holds up the whole session.
type Session struct {
	sid  uint64
	opts Options
	ws   *websocket.Conn
	wire *wire
	// drifts is set without the subprotocol, which marks the reference implementation.
	drifts bool

	ctx    context.Context // ends with the session
	cancel context.CancelCauseFunc
	closed chan struct{} // closed after the connection

	out       outbox
	received  *semaphore.Weighted // of receiveBudget
	heard     atomic.Bool         // a whole frame has come
	listening atomic.Bool         // the reader waits for the peer, not for this end
	// complaint is the last frame read, if that was an ERROR about nothing in
	// particular. It gives the reason for a BYE. Only the reader uses it.
	complaint *Error

	mu       sync.Mutex
	nextAck  uint32
	nextTx   uint32
	unacked  map[uint32]func(error)
	incoming map[uint32]*Incoming
	outgoing map[uint32]*Outgoing
	ended    recentIDs // of incoming transactions
	noTx     bool      // the peer's ENDPOINT_INFO lacks FeatureTransactions
}

func newSession(ws *websocket.Conn, w *wire, sid uint64, firstTx uint32, opts Options) *Session {
	ws.SetReadLimit(-1) // readFrame enforces the limit, with a better error
	s := &Session{
		sid: sid, opts: opts.withDefaults(), ws: ws, wire: w, drifts: ws.Subprotocol() == "",
		closed:   make(chan struct{}),
		out:      newOutbox(),
		received: semaphore.NewWeighted(receiveBudget),
		nextTx:   firstTx,
		unacked:  map[uint32]func(error){},
		incoming: map[uint32]*Incoming{},
		outgoing: map[uint32]*Outgoing{},
	}
	s.ctx, s.cancel = context.WithCancelCause(context.Background())
	s.post(Frame{Type: TypeEndpointInfo, Version: Version, Flags: FeatureTransactions})
	go s.writeFrames()
	go s.watch()
	return s
}

// SID returns the session's id.
func (s *Session) SID() uint64 { return s.sid }

// Context returns a context that ends with the session. Its cause says why, and wraps [ErrClosed].
func (s *Session) Context() context.Context { return s.ctx }

var (
	errByeSent     = errors.New("this end said BYE")
	errByeReceived = errors.New("the peer said BYE")
)

// Close says BYE after the frames already queued, and closes the connection.
// It takes about a second at most.
func (s *Session) Close() error {
	s.end(errByeSent, Frame{Type: TypeBye})
	<-s.closed
	return nil
}

// CloseWithError is like Close, but first tells the peer why in an ERROR frame,
// unless err is nil.
func (s *Session) CloseWithError(err error) error {
	if err != nil {
		s.fail(err)
	}
	return s.Close()
}

func (s *Session) fail(err error) { s.end(err, errorFrame(err, nil, nil), Frame{Type: TypeBye}) }

// end finishes the session for the given cause, unless it has ended before.
// With no last frames to send, it drops the connection at once.
func (s *Session) end(cause error, last ...Frame) {
	s.mu.Lock()
	if s.ctx.Err() != nil {
		s.mu.Unlock()
		return
	}
	for _, f := range last {
		s.enqueue(f, nil, 0)
	}
	s.cancel(fmt.Errorf("%w: %w", ErrClosed, cause))
	s.mu.Unlock()
	if len(last) == 0 {
		_ = s.wire.Close()
	}
}

// watch sends heartbeats, ends a session that has gone silent or stalled,
// and sees to it that the connection closes when the session has ended.
func (s *Session) watch() {
	heartbeat := time.NewTicker(s.opts.Heartbeat)
	defer heartbeat.Stop()
	check := time.NewTicker(max(min(s.opts.Timeout, s.opts.StallTimeout, positiveOr(s.opts.FirstFrameTimeout, s.opts.Timeout))/8, time.Millisecond))
	defer check.Stop()
	var signs, writes uint64
	began := time.Now()
	alive, flowing := began, began
	for {
		select {
		case <-heartbeat.C:
			s.post(Frame{Type: TypePingPong, Payload: []byte(ping)})
		case now := <-check.C:
			if n := s.wire.reads.Load() + s.out.chunksSent.Load(); n != signs || !s.listening.Load() {
				signs, alive = n, now
			}
			if n := s.wire.writes.Load(); n != writes || !s.out.writing.Load() {
				writes, flowing = n, now
			}
			switch {
			case now.Sub(alive) >= s.opts.Timeout:
				s.end(fmt.Errorf("the peer was silent for %v", s.opts.Timeout))
			case now.Sub(flowing) >= s.opts.StallTimeout:
				s.end(fmt.Errorf("the peer read nothing for %v", s.opts.StallTimeout))
			case s.opts.FirstFrameTimeout > 0 && now.Sub(began) >= s.opts.FirstFrameTimeout && !s.heard.Load() && s.listening.Load():
				s.fail(errorf(CodeLimitExceeded, "no frame came within %v of connecting; begin with ENDPOINT_INFO", s.opts.FirstFrameTimeout))
			}
		case <-s.ctx.Done():
			select {
			case <-s.closed:
			case <-time.After(linger):
				_ = s.wire.Close()
			}
			return
		}
	}
}

// recentIDs remembers the last transactions to end, whose frames may still be in flight.
type recentIDs struct {
	now, before map[uint32]struct{}
}

func (r *recentIDs) add(id uint32) {
	if r.now == nil || len(r.now) >= 1024 {
		r.now, r.before = map[uint32]struct{}{}, r.now
	}
	r.now[id] = struct{}{}
}

func (r *recentIDs) has(id uint32) bool {
	_, now := r.now[id]
	_, before := r.before[id]
	return now || before
}
