// Package claspdoor is the gateway for CLASP: a read-only feed of files, transfers and events, for dashboards.
package claspdoor

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/coder/websocket"
	"github.com/go-chi/chi/v5"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/server/gateway"
	"github.com/haul/haul/internal/server/sessions"
)

// Mount adds the gateway's routes.
func Mount(r chi.Router, env gateway.Env) {
	open := func(w http.ResponseWriter, r *http.Request) {
		conn := env.Accept(w, r, "clasp")
		if conn == nil {
			return
		}
		s := &session{env: env, conn: conn, claim: env.Site.Claim(r), id: rand.Text()}
		s.log = env.Log.With("gateway", "clasp", "session", s.id, "client", s.claim.From)
		s.ctx, s.cancel = context.WithCancel(context.Background())
		// A feed has nothing to finish, so it makes way at once.
		stop := func() { s.end(faultf(codeUnavailable, "the server is stopping; connect again")) }
		env.Sessions.Go(sessions.Hooks{Drain: func(int64) { stop() }, Close: stop}, s.serve)
	}
	r.Get("/clasp", open)
	r.Get("/clasp/", open)
}

// errGone ends a session whose connection has failed or was closed.
var errGone = errors.New("the connection has ended")

// A session is one connection.
type session struct {
	env   gateway.Env
	conn  *gateway.Conn
	claim access.Claim // of the upgrade
	id    string
	log   *slog.Logger

	ctx    context.Context
	cancel context.CancelFunc
	ending sync.Once
}

func (s *session) serve() {
	var work sync.WaitGroup
	defer work.Wait()
	caller, err := s.awaitHello()
	if err != nil {
		s.end(err)
		return
	}
	allowed, release := caller.Bind(context.Background())
	defer release()
	defer context.AfterFunc(allowed, func() { s.end(context.Cause(allowed)) })()
	watch, err := caller.Watch(s.ctx, "", control.CursorNow)
	if err = cmp.Or(context.Cause(allowed), err); err != nil {
		s.end(err)
		return
	}
	s.log.Debug("session opened", "by", caller.ID())
	s.send(welcome(s.id, time.Now()))

	// Neither channel has a buffer: a client that reads slowly slows its requests and its watch.
	requests, events := make(chan request), make(chan control.Event)
	work.Go(func() { s.end(s.readRequests(requests)) })
	work.Go(func() { s.end(watch.Run(s.ctx, func(e control.Event) error { return pass(s.ctx, events, e) })) })
	s.end(newFeed(s, caller, watch).run(requests, events))
}

func (s *session) awaitHello() (*access.Caller, error) {
	limit := s.env.Limits.FirstFrameTimeout
	timer := time.AfterFunc(limit, func() { s.end(faultf(codeTimeout, "no Hello came within %v; send one first", limit)) })
	r, err := s.read()
	timer.Stop()
	if err != nil {
		return nil, err
	} else if r.kind != typeHello {
		return nil, faultf(codeUnauthorized, "the first message must be a Hello with a token")
	}
	claim := s.claim
	claim.Secret = cmp.Or(r.token, claim.Secret)
	return s.env.Gate.AuthenticateUpgrade(s.ctx, claim)
}

// read returns the next request, a fault, or errGone.
func (s *session) read() (request, error) {
	kind, message, err := s.conn.Read(context.Background(), maxFrame) // end closes the connection, after its last word
	switch {
	case errors.Is(err, gateway.ErrTooLarge):
		return request{}, faultf(codeInvalidFrame, "a frame has up to %d bytes", maxFrame)
	case err != nil:
		return request{}, errGone
	case kind != websocket.MessageBinary:
		return request{}, faultf(codeInvalidFrame, "send frames as binary WebSocket messages, not as text")
	}
	return decode(message)
}

func (s *session) readRequests(requests chan<- request) error {
	for {
		r, err := s.read()
		if errors.Is(err, errGone) {
			return err
		} else if err != nil {
			s.refuse(request{}, err)
		} else if err := pass(s.ctx, requests, r); err != nil {
			return err
		}
	}
}

func pass[T any](ctx context.Context, to chan<- T, item T) error {
	select {
	case to <- item:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// send waits until the client takes the messages, and ends the session if it does not.
func (s *session) send(messages ...payload) {
	for _, m := range messages {
		if s.ctx.Err() == nil && s.conn.Write(websocket.MessageBinary, m.frame()) != nil {
			s.end(errGone)
		}
	}
}

func (s *session) refuse(r request, err error) {
	if s.ctx.Err() == nil {
		s.send(refusal(explain(s.env.Gate, err), r))
	}
}

// end closes the session, and tells the client why. Only the first call counts, and the others wait for it.
func (s *session) end(err error) {
	s.ending.Do(func() {
		s.cancel()
		s.log.Debug("session ended", "reason", err)
		if errors.Is(err, errGone) {
			s.conn.Close(websocket.StatusNormalClosure, "")
			return
		}
		f, status := explain(s.env.Gate, err), websocket.StatusPolicyViolation
		switch f.code {
		case codeUnavailable:
			status = websocket.StatusTryAgainLater
		case codeInternalError:
			status = websocket.StatusInternalError
		}
		// The reason is all that a client's failed connect shows, so it repeats the Error.
		hangUp := sync.OnceFunc(func() { s.conn.Close(status, f.message) })
		defer hangUp()
		defer time.AfterFunc(time.Second, hangUp).Stop()
		_ = s.conn.Write(websocket.MessageBinary, refusal(f, request{}).frame()) // it is being closed either way
	})
}
