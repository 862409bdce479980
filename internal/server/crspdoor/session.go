package crspdoor

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/haul/haul/internal/channel"
	"github.com/haul/haul/internal/server/gateway"
)

// An address is where a peer asks to sit.
type address struct{ room, channelID, peerID string }

// A session is one peer's connection. One goroutine reads, one writes, and one watches the pace.
type session struct {
	address
	door *door
	conn *gateway.Conn
	seat *channel.Seat

	ctx    context.Context // ends when the session begins to close
	cancel context.CancelFunc
	ended  sync.Once
	outbox chan delivery

	in, out pace
	// heldUp says that the server is not reading, so the peer's silence is not its fault.
	heldUp atomic.Bool
}

func (d *door) newSession(conn *gateway.Conn, at address) *session {
	s := &session{address: at, door: d, conn: conn, outbox: make(chan delivery)}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s
}

func (s *session) serve() {
	c, err := s.door.Channels.Open(s.ctx, "crsp "+s.room+" "+s.channelID, nil)
	if err == nil {
		defer c.Release()
		s.seat, err = c.Join(s.peerID, s)
	}
	if err != nil {
		s.end(s.refusal(err))
		return
	}
	defer s.door.stats.enter(s.seat, c)()
	var work sync.WaitGroup
	work.Go(s.write)
	work.Go(s.watch)
	s.read()
	s.seat.Leave()
	s.end(endGone)
	work.Wait()
}

func (s *session) refusal(err error) ending {
	switch {
	case errors.Is(err, channel.ErrFull):
		return endFull
	case errors.Is(err, channel.ErrDuplicate):
		return endDuplicate
	case errors.Is(err, channel.ErrTooMany):
		return endMaxChannels
	case errors.Is(err, channel.ErrElsewhere):
		return endElsewhere
	}
	return endInternal(s.door.Gate.Explain(err).Message)
}

// end closes the connection. Only the first call's reason counts.
func (s *session) end(e ending) {
	s.ended.Do(func() {
		s.cancel()
		if e.code != "" {
			unread := time.AfterFunc(time.Second, func() { s.conn.Close(e.status, e.code) })
			defer unread.Stop()
			_ = s.send(s.failure(e.code, e.message)) // the close code says it too
			e.message = e.code
		}
		s.conn.Close(e.status, e.message)
	})
}

// failure counts an error, and returns its message.
func (s *session) failure(code, text string) *message {
	s.door.stats.count(code)
	return compose(typeError, fields{"code": code, "message": text})
}

func (s *session) drain(grace int64) {
	s.tell(compose(typeShutdown, fields{"message": endStopping.message, "gracePeriod": grace}))
}

// watch ends a session that is idle, or too slow for the memory that it holds.
// A peer that only answers pings is not idle: it may be waiting for the other.
func (s *session) watch() {
	const laps, lapsToPing = 12, 4
	length := max(s.door.idle/laps, time.Millisecond)
	tick := time.NewTicker(length)
	defer tick.Stop()
	var pings sync.WaitGroup
	defer pings.Wait()
	for quiet := 0; ; {
		select {
		case <-tick.C:
		case <-s.ctx.Done():
			return
		}
		received, slowIn := s.in.lap(length)
		sent, slowOut := s.out.lap(length)
		// A few bytes sent prove nothing, since the system takes them whether or not the peer does.
		if quiet++; received > 0 || sent >= partSize {
			quiet = 0
		}
		switch {
		case (slowIn || slowOut) && s.door.memory.waiting.Load() > 0:
			s.end(endSlow)
		case quiet >= laps && !s.heldUp.Load():
			s.end(endIdle)
		case quiet > 0 && quiet%lapsToPing == 0:
			pings.Go(s.ping)
		}
	}
}

func (s *session) ping() {
	// Not s.ctx, whose end would cut the connection before the peer is told why.
	ctx, cancel := context.WithTimeout(context.Background(), s.door.idle)
	defer cancel()
	if s.conn.Ping(ctx) == nil {
		s.in.add(1)
	}
}
