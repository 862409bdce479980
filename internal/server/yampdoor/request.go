package yampdoor

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/server/ops"
)

const (
	// maxAtWork bounds the results that a session holds. Other requests wait their turn, and can be cancelled meanwhile.
	maxAtWork     = 8
	maxHeld       = 4 << 20
	maxWatches    = 16
	progressEvery = 2 * time.Second
)

// campOnly are the operations that belong to a CAMP transaction.
var campOnly = []string{control.OpPut, control.OpStore, control.OpCommit, control.OpCopy, control.OpGet, control.OpFollow}

var errCancelled = control.Errorf(control.CodeCanceled, "the request was cancelled")

// A request is a frame that has not had its last response.
type request struct {
	frame
	began  time.Time
	cancel context.CancelCauseFunc
}

func (f frame) isWatch() bool { return string(f.uri) == control.OpWatch }

// message returns a user message with a new uid, and a body in JSON.
func message(kind byte, uri []byte, body any) (f frame, err error) {
	f = frame{kind: kind, uri: uri}
	_, _ = rand.Read(f.uid[:]) // it never fails
	f.body, err = ops.Encode(body)
	return f, err
}

func (s *session) response(to frame, code byte, body any) frame {
	f, err := message(frameResponse, to.uri, body)
	if err != nil {
		return s.response(to, responseError, s.Gate.Explain(err))
	}
	f.request, f.code = to.uid, code
	return f
}

// begin starts a request, or refuses it. It never waits for another, so that a cancel or a ping is always read.
func (s *session) begin(f frame) {
	ctx, cancel := context.WithCancelCause(s.ctx)
	r := &request{frame: f, began: time.Now(), cancel: cancel}
	if refusal := s.admit(r); refusal != nil {
		cancel(nil)
		s.send(s.response(f, responseError, refusal))
		return
	}
	s.work.Go(func() {
		defer cancel(nil)
		s.run(ctx, r)
		s.redirectIfDrained()
	})
}

func (s *session) admit(r *request) *control.Error {
	busy := func(format string, limit int) *control.Error {
		return &control.Error{Code: control.CodeLimitExceeded, Retry: true, Message: fmt.Sprintf(format, limit)}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case r.skipped > 0:
		return control.Errorf(control.CodeTooLarge, "a body of %d bytes is over this server's limit of %d; send less at a time", r.skipped, s.JSON.Size)
	case s.running[r.uid] != nil:
		return control.Errorf(control.CodeInvalidRequest, "a request with this uid is still running; give each its own")
	case s.draining:
		return control.Errorf(control.CodeUnavailable, "the server is stopping; ask again after the redirect")
	case len(s.running) >= s.Limits.MaxTransactions:
		return busy("a session may have %d requests running; let some finish", s.Limits.MaxTransactions)
	case s.held+len(r.body) > maxHeld:
		return busy("a session's running requests may have %d bytes together; let some finish", maxHeld)
	case r.isWatch() && s.watches >= maxWatches:
		return busy("a session may have %d watches; cancel one", maxWatches)
	}
	if s.running[r.uid], s.held = r, s.held+len(r.body); r.isWatch() {
		s.watches++
	}
	return nil
}

// stop cancels a request. One that is not running has been answered, which is answer enough.
func (s *session) stop(id uid) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if r := s.running[id]; r != nil {
		r.cancel(errCancelled)
	}
}

func (s *session) run(ctx context.Context, r *request) {
	if !r.isWatch() {
		select {
		case s.turns <- struct{}{}:
			defer func() { <-s.turns }()
		case <-ctx.Done():
		}
	}
	switch result, err := s.perform(ctx, r); {
	case err == nil:
		s.finish(r, responseDone, result)
	case ctx.Err() != nil:
		s.finish(r, responseCancelled, errCancelled)
	default:
		s.finish(r, responseError, s.Gate.Explain(err))
	}
}

func (s *session) perform(ctx context.Context, r *request) (any, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	fields, err := parse(r.frame, s.JSON)
	if err != nil {
		return nil, err
	} else if r.isWatch() {
		return nil, s.watch(ctx, r, fields)
	}
	return ops.Perform(ctx, s.caller, fields)
}

// parse takes the operation from the uri, and its fields from the body.
func parse(f frame, limits ops.JSONLimits) (r control.Request, err error) {
	op := string(f.uri)
	if slices.Contains(campOnly, op) {
		return r, control.Errorf(control.CodeUnknownOp, "%s is part of moving a file's bytes, which YAMP does not do here; use CAMP or HTTP", op)
	} else if op == control.OpCancel {
		return r, control.Errorf(control.CodeUnknownOp, "cancel is no request in YAMP; send a cancel frame")
	} else if err := limits.Check(f.body); err != nil {
		return r, err
	}
	if len(bytes.TrimSpace(f.body)) > 0 {
		err = json.Unmarshal(f.body, &r)
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Field != "" {
		return r, control.Errorf(control.CodeInvalidRequest, "the field %q cannot be a %.60s", wrong.Field, wrong.Value)
	} else if ok {
		return r, control.Errorf(control.CodeInvalidRequest, `a body is a JSON object, like {"name":"a.txt"}`)
	} else if err != nil {
		return r, control.Errorf(control.CodeInvalidRequest, "the body cannot be read: %.200v", err)
	}
	r.Op = op
	return r, nil
}

// finish sends the last response. The request counts until that is next to go, and no progress follows it.
func (s *session) finish(r *request, code byte, body any) {
	last := s.response(r.frame, code, body)
	s.writing.Lock()
	defer s.writing.Unlock()
	s.mu.Lock()
	delete(s.running, r.uid)
	if s.held -= len(r.body); r.isWatch() {
		s.watches--
	}
	s.mu.Unlock()
	s.sendLocked(last)
}

func (s *session) reportProgress() {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.mu.Lock()
	running := slices.Collect(maps.Values(s.running))
	s.mu.Unlock()
	for _, r := range running {
		if seconds := int64(time.Since(r.began).Seconds()); seconds > 0 && !r.isWatch() {
			s.sendLocked(s.response(r.frame, responseProgress, control.Progress{Seconds: seconds}))
		}
	}
}
