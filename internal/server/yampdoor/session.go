package yampdoor

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"sync"
	"time"

	"github.com/coder/websocket"

	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/server/gateway"
)

// maxSilence is three heartbeats.
const maxSilence = 45 * time.Second

// A session is one client's connection.
type session struct {
	gateway.Env
	conn    *gateway.Conn
	caller  *access.Caller
	address string // for a redirect
	silence time.Duration

	ctx    context.Context // ends when the session begins to close
	cancel context.CancelFunc
	ended  sync.Once
	work   sync.WaitGroup
	turns  chan struct{}

	writing sync.Mutex // is taken before mu

	mu       sync.Mutex
	running  map[uid]*request
	held     int // bytes, in the bodies of those
	watches  int
	draining bool
}

func newSession(env gateway.Env, conn *gateway.Conn, caller *access.Caller, address string) *session {
	s := &session{
		Env: env, conn: conn, caller: caller, address: address, silence: min(maxSilence, env.Limits.StallTimeout),
		turns: make(chan struct{}, maxAtWork), running: map[uid]*request{},
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s
}

func (s *session) serve() {
	defer s.work.Wait()
	defer s.hangUp()
	in := &stream{conn: s.conn}
	f, ok := s.read(in, s.Limits.FirstFrameTimeout)
	switch {
	case !ok || f.kind == frameClose:
		return
	case f.kind != frameHandshake:
		s.end(closeUnknown, "the first frame must be a handshake", websocket.StatusProtocolError)
		return
	case f.version != [2]byte{0, 1} && f.version != [2]byte{1, 0}: // YAMP does not say how two bytes spell 1.0
		s.end(closeVersion, fmt.Sprintf("this server speaks YAMP 1.0, as 0x0001 or 0x0100, not 0x%x", f.version), websocket.StatusProtocolError)
		return
	}
	s.send(f)
	s.work.Go(s.beat)
	for {
		switch f, ok := s.read(in, s.silence); {
		case !ok || f.kind == frameClose:
			return
		case f.kind == frameHandshake:
			s.end(closeUnknown, "a session has only one handshake", websocket.StatusProtocolError)
		case f.kind == framePing && f.code == 0:
			s.send(frame{kind: framePing, code: 1, body: f.body})
		case f.kind == frameRequest:
			s.begin(f)
		case f.kind == frameCancel:
			s.stop(f.request)
		}
	}
}

// read returns the next frame, which must begin within a time, or reports that the session is over.
func (s *session) read(in io.Reader, within time.Duration) (f frame, ok bool) {
	late := time.AfterFunc(within, func() {
		s.end(closeTimeout, "no whole frame came in time; begin with a handshake, answer pings, and check each frame's sizes", websocket.StatusPolicyViolation)
	})
	defer late.Stop()
	var kind [1]byte
	_, err := io.ReadFull(in, kind[:])
	if err == nil {
		late.Reset(s.Limits.FirstFrameTimeout)
		f, err = decode(kind[0], in, s.JSON.Size)
	}
	if errors.Is(err, errMalformed) {
		s.end(closeUnknown, err.Error(), websocket.StatusProtocolError)
	}
	return f, err == nil && s.ctx.Err() == nil
}

// beat sends pings and progress.
func (s *session) beat() {
	ping, progress := time.NewTicker(s.silence/3), time.NewTicker(progressEvery)
	defer ping.Stop()
	defer progress.Stop()
	for {
		select {
		case <-ping.C:
			s.send(frame{kind: framePing})
		case <-progress.C:
			s.reportProgress()
		case <-s.ctx.Done():
			return
		}
	}
}

func (s *session) send(f frame) {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.sendLocked(f)
}

// sendLocked waits for a slow client, and sends nothing after a close.
func (s *session) sendLocked(f frame) {
	if s.ctx.Err() == nil && s.conn.Write(websocket.MessageBinary, f.encode()) != nil {
		s.cancel()
		s.conn.Close(websocket.StatusGoingAway, "") // which ends the reading
	}
}

// end says why the session ends, and closes it. Only the first reason counts.
func (s *session) end(code byte, message string, status websocket.StatusCode) {
	s.ended.Do(func() {
		s.cancel()
		unread := time.AfterFunc(time.Second, func() { s.conn.Close(status, message) })
		defer unread.Stop()
		s.writing.Lock()
		defer s.writing.Unlock()
		last := frame{kind: frameClose, code: code, body: []byte(message[:min(len(message), math.MaxUint16)])}
		_ = s.conn.Write(websocket.MessageBinary, last.encode()) // a client that has left needs no telling
		s.conn.Close(status, message)
	})
}

// hangUp is end for a client that has closed the session itself.
func (s *session) hangUp() {
	s.ended.Do(func() {
		s.cancel()
		s.conn.Close(websocket.StatusNormalClosure, "")
	})
}

func (s *session) redirect() { s.end(closeRedirect, s.address, websocket.StatusGoingAway) }

// drain redirects the client as soon as its requests are answered. A watch resumes by its cursor, so none is waited for.
func (s *session) drain() {
	s.mu.Lock()
	s.draining = true
	s.mu.Unlock()
	s.redirectIfDrained()
}

func (s *session) redirectIfDrained() {
	s.writing.Lock() // an answer may be on its way out
	s.mu.Lock()
	drained := s.draining && len(s.running) == s.watches
	s.mu.Unlock()
	s.writing.Unlock()
	if drained {
		s.redirect()
	}
}
