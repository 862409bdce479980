package livedoor

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/channel"
	"github.com/haul/haul/internal/server/sessions"
)

// grace is how long a live send waits for a side that dropped when nothing else keeps it,
// and how long it then says why it ended.
const grace = time.Minute

// The seats of a live send.
const (
	sender   = "sender"
	receiver = "receiver"
)

var (
	errReceived = control.Errorf(control.CodeUsedUp, "this code is spent: a receiver has got everything")
	errExpired  = control.Errorf(control.CodeExpired, "this code has expired")
	errRevoked  = control.Errorf(control.CodeExpired, "this code has ended, because the sender's token was revoked or has expired")
	errAborted  = control.Errorf(control.CodeCanceled, "the sender has stopped for good")
	errStopping = control.Errorf(control.CodeUnavailable, "the server is stopping; try again")
	errDeserted = control.Errorf(control.CodeUnavailable, "both sides of this live send had left; try again")
	errTaken    = control.Errorf(control.CodeSuperseded, "someone else is receiving with this code, and it takes one receiver at a time")
	errReplaced = control.Errorf(control.CodeSuperseded, "another connection has taken over this side of the live send")
)

// A send is the state of one code.
type send struct {
	owner, key string
	ctx        context.Context // its cause says why the code has ended
	end        context.CancelCauseFunc

	mu      sync.Mutex
	channel *channel.Channel
	offer   control.Offer
	// lastReceiver is the key of the latest receiver, which may come back after the expiry.
	lastReceiver string
	// occupied and paired are when one seat, and both, were last seen taken.
	occupied, paired time.Time
}

func newSend(owner, key string, offer control.Offer) *send {
	s := &send{owner: owner, key: key, offer: offer, occupied: time.Now()}
	s.ctx, s.end = context.WithCancelCause(context.Background())
	return s
}

// keep holds the channel until the code has ended, and for a while after that.
func (s *send) keep(set *sessions.Set, caller *access.Caller) {
	running, stop := context.WithCancel(context.Background())
	context.AfterFunc(running, func() { s.end(errStopping) })
	set.Go(sessions.Hooks{Drain: func(int64) { stop() }, Close: stop}, func() {
		defer s.channel.Release()
		defer stop()
		allowed, release := caller.Bind(context.Background())
		defer release()
		tick := time.NewTicker(time.Second)
		defer tick.Stop()
		for s.ctx.Err() == nil {
			select {
			case <-tick.C:
				s.checkTime()
			case <-allowed.Done():
				s.end(errRevoked)
			case <-s.ctx.Done():
			}
		}
		if !errors.Is(context.Cause(s.ctx), errDeserted) {
			select {
			case <-time.After(grace):
			case <-running.Done():
			}
		}
	})
}

func (s *send) checkTime() {
	s.mu.Lock()
	defer s.mu.Unlock()
	now, seats := time.Now(), len(s.channel.Seats())
	if seats > 0 {
		s.occupied = now
	}
	if seats == 2 {
		s.paired = now
	}
	if now.After(s.offer.Expires) && now.Sub(s.paired) > grace {
		s.end(errExpired)
	} else if now.Sub(s.occupied) > grace {
		s.end(errDeserted)
	}
}

// describe returns the offer, and why the code has ended if it has.
func (s *send) describe() (control.Offer, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.offer, context.Cause(s.ctx)
}

// admits returns why p cannot have its seat now, if it cannot.
func (s *send) admits(p *peer) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.refusal(p)
}

func (s *send) refusal(p *peer) error {
	switch known, former := p.key == s.lastReceiver, s.seated(receiver); {
	case s.ctx.Err() != nil:
		return context.Cause(s.ctx)
	case p.role == sender:
		return nil
	case former != nil && (!known || p.begins || p.reached.Load() > former.Value.(*peer).reached.Load()):
		return errTaken
	case !known && time.Now().After(s.offer.Expires):
		return errExpired
	}
	return nil
}

func (s *send) seated(role string) *channel.Seat {
	for _, seat := range s.channel.Seats() {
		if seat.ID == role {
			return seat
		}
	}
	return nil
}

// join seats p, in place of a former connection of the same side. Call p.seat.Leave afterwards.
func (s *send) join(p *peer) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.refusal(p); err != nil {
		return err
	}
	if former := s.seated(p.role); former != nil {
		former.Value.(*peer).end(errReplaced)
		former.Leave()
	}
	if p.role == sender {
		s.offer = *p.offer
	} else {
		s.lastReceiver = p.key
	}
	if p.seat, err = s.channel.Join(p.role, p); err == nil && p.seat.Other() != nil {
		s.paired = time.Now()
	}
	return err
}

var errAway = control.Errorf(control.CodeUnavailable, "the sender is not connected")

// awaitSender returns the sender's present connection. It waits a moment for one that is away.
func (s *send) awaitSender(ctx context.Context) (*peer, error) {
	const patience, every = 5 * time.Second, 20 * time.Millisecond
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); {
		if seat := s.seated(sender); seat != nil && seat.Value.(*peer).session.Context().Err() == nil {
			return seat.Value.(*peer), nil
		}
		select {
		case <-time.After(every):
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
	return nil, errAway
}
