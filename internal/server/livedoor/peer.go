package livedoor

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/channel"
	"github.com/haul/haul/internal/server/ops"
	"github.com/haul/haul/internal/server/sessions"
)

// A peer is one connection of either side.
type peer struct {
	role, key string
	// begins marks a download from the start, which is never taken for its receiver coming back.
	begins bool
	// reached is how far an HTTP receiver has been sent the content. Whoever resumes it starts no further on.
	reached atomic.Int64
	offer   *control.Offer // a sender's
	session *camp.Session  // nil for a download over HTTP
	seat    *channel.Seat

	ctx context.Context // its cause says why the connection must end
	end context.CancelCauseFunc

	mu     sync.Mutex
	lastID int64
	calls  map[string]chan answer // what a sender has been asked, by id
}

func newPeer(role, key string, offer *control.Offer) *peer {
	p := &peer{role: role, key: key, offer: offer, calls: map[string]chan answer{}}
	p.ctx, p.end = context.WithCancelCause(context.Background())
	return p
}

// upgrade opens p's session, which outlives the call. If it returns an error, it has written nothing.
func (d *door) upgrade(w http.ResponseWriter, r *http.Request, s *send, p *peer) (err error) {
	if err := s.admits(p); err != nil {
		return err
	}
	if p.session, err = d.upgrader.Upgrade(w, r); err != nil {
		return nil //nolint:nilerr // Upgrade has answered
	}
	log := d.Log.With("sid", p.session.SID(), "client", d.Site.Client(r), "by", s.owner, "side", p.role)
	stop := func() { p.end(errStopping) }
	d.Sessions.Go(sessions.Hooks{Drain: func(int64) { stop() }, Close: func() { _ = p.session.Close() }}, func() {
		log.Debug("live session opened")
		log.Debug("live session ended", "error", d.serve(s, p))
	})
	return nil
}

func (d *door) serve(s *send, p *peer) error {
	var work sync.WaitGroup
	defer work.Wait()
	handler := camp.Handler{}
	if err := s.join(p); err != nil {
		work.Go(func() { _ = p.session.CloseWithError(refusal(err)) })
		return p.session.Run(handler)
	}
	defer p.seat.Leave()
	offer, _ := s.describe()
	p.tell(struct {
		Event string        `json:"event"`
		Offer control.Offer `json:"offer"`
	}{control.EventOffer, offer})
	work.Go(func() { p.reportOther(s) })
	defer context.AfterFunc(s.ctx, func() {
		if errors.Is(context.Cause(s.ctx), errRevoked) && p.role == sender {
			p.end(control.Errorf(control.CodeUnauthorized, "this token was revoked or has expired, and its code has ended with it"))
		}
		p.end(context.Cause(s.ctx))
	})()
	defer context.AfterFunc(p.ctx, func() { _ = p.session.CloseWithError(refusal(context.Cause(p.ctx))) })()

	if p.role == sender {
		handler.Transaction = p.onTransaction
		handler.Text = func(m *camp.Message) { p.onAnswer(m, s, d.JSON) }
	} else {
		handler.Text = (&requests{send: s, peer: p, limits: d.JSON, work: &work, room: make(chan struct{}, maxRequests)}).onText
	}
	return p.session.Run(handler)
}

// reportOther tells p whenever the other side comes or goes, until the code has ended.
func (p *peer) reportOther(s *send) {
	for known := (*channel.Seat)(nil); p.ctx.Err() == nil && s.ctx.Err() == nil; {
		if other := p.seat.Other(); other != known {
			if known != nil {
				p.tell(control.Message{Event: control.EventLeft})
			}
			if known = other; other != nil {
				p.tell(control.Message{Event: control.EventJoined})
			}
		}
		select {
		case <-p.seat.Changed():
		case <-p.session.Context().Done():
			return
		}
	}
}

// tell sends a message that needs no answer.
func (p *peer) tell(message any) { _ = p.send(p.session.Context(), message) } // it fails only with the session

func (p *peer) send(ctx context.Context, message any) error {
	text, err := ops.Encode(message)
	if err == nil {
		_, err = p.session.SendText(ctx, text)
	}
	return err
}

// explain turns the failure of a relay into an error for the receiver. What has no code is the sender's connection.
func explain(err error) *control.Error {
	if known, ok := errors.AsType[*control.Error](err); ok {
		return known
	}
	if known, ok := errors.AsType[*camp.Error](err); ok && !errors.Is(err, camp.ErrClosed) {
		return (*control.Error)(known)
	}
	return errAway
}

func refusal(err error) *camp.Error { return (*camp.Error)(explain(err)) }
