package transfer

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/catalog"
)

// Where servers share a catalog, one works on an upload only while it has a stake in it: a row that every
// record of its progress, and every change that it makes in storage, depends on. Taking the upload over
// deletes the others' rows. They are asked to leave first, only so that what they have received is not lost.

const (
	// noticePatience is how long a server has to answer that it is leaving. One that is dead or paused costs a resume this.
	noticePatience = 600 * time.Millisecond
	// leavePatience is how long it then has to store what it holds.
	leavePatience = 15 * time.Second
	leavePoll     = 20 * time.Millisecond
)

// errMoved is retried, since the one who took over may be a paused server that was acting on an old request.
var errMoved = control.Errorf(control.CodeUnavailable, "another server took this upload over; put it again to resume")

// A stake is this server's part in an upload. Its zero value is none.
type stake struct {
	id string
	// sole says that it was taken from all others, so that this server may tidy up what storage holds.
	sole bool
	// ranges are those that this server may write.
	ranges  ranges.Set
	leaving bool
}

func (u *upload) currentStake() stake {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.stake
}

func (u *upload) setStake(s stake) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.stake = s
}

// dropStake gives up the stake of an upload that is not loaded. The caller holds both locks.
func (u *upload) dropStake() {
	if id := u.currentStake().id; id != "" {
		u.setStake(stake{})
		_ = u.engine.catalog.DropStake(u.engine.ctx, id) // else it is dismissed by whoever needs to
	}
}

// takeStake gives this server a stake. The caller holds both locks.
func (u *upload) takeStake(ctx context.Context, sole bool) error {
	cat := u.engine.catalog
	add := cat.AddStake
	if sole {
		others, err := cat.Stakes(ctx, u.id)
		if err == nil {
			err = u.askToLeave(ctx, others)
		}
		if err != nil {
			return err
		}
		add = cat.Seize
	}
	s := stake{id: catalog.NewID(), sole: sole}
	err := add(ctx, u.id, s.id)
	if err == nil {
		u.setStake(s)
	}
	return err
}

// seize is load for a server that must have the upload to itself. The caller holds both locks.
func (u *upload) seize(ctx context.Context) error {
	if !u.engine.catalog.Shared() {
		return u.load()
	}
	if alone, err := u.isAlone(ctx); alone || err != nil {
		return err
	}
	_ = u.settle() // after a failure, it starts from the last checkpoint
	u.unload()
	u.dropStake()
	if err := u.open(ctx, true); err != nil {
		return u.fail(err)
	}
	return nil
}

// isAlone reports whether no other server has a stake, or has added anything since this one loaded the upload.
func (u *upload) isAlone(ctx context.Context) (bool, error) {
	own := u.currentStake()
	if !u.usable() || !own.sole {
		return false, nil
	}
	stakes, err := u.engine.catalog.Stakes(ctx, u.id)
	if err != nil || len(stakes) != 1 || stakes[0].ID != own.id {
		return false, err
	}
	err = u.refresh(ctx)
	return err == nil && u.foreign.Empty(), err
}

// askToLeave waits until the holders of stakes have stored what they hold and gone, or have had their time.
func (u *upload) askToLeave(ctx context.Context, stakes []catalog.Stake) error {
	cat, asked := u.engine.catalog, map[string]bool{}
	for _, s := range stakes {
		if asked[s.ID] = s.Alive; s.Alive {
			if err := cat.GiveNotice(ctx, s.ID, catalog.AskedToLeave); err != nil {
				return err
			}
		}
	}
	for began := time.Now(); ; {
		var patience time.Duration
		for _, s := range stakes {
			if asked[s.ID] && s.Notice == catalog.Leaving {
				patience = leavePatience
			} else if asked[s.ID] {
				patience = max(patience, noticePatience)
			}
		}
		if time.Since(began) >= patience {
			return nil
		}
		err := sleep(ctx, leavePoll)
		if err == nil {
			stakes, err = cat.Stakes(ctx, u.id)
		}
		if err != nil {
			return err
		}
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// tendStakes stops the uploads whose stakes are gone, and leaves those where it is asked to.
func (e *Engine) tendStakes() {
	for sleep(e.ctx, catalog.PollEvery) == nil {
		held := map[string]*upload{} // before the query, so that a new stake is not missed in it
		e.mu.Lock()
		for _, u := range e.uploads {
			if s := u.currentStake(); s.id != "" && !s.leaving {
				held[s.id] = u
			}
		}
		e.mu.Unlock()
		if len(held) == 0 {
			continue
		}
		notices, err := e.catalog.OwnStakes(e.ctx)
		for id, u := range held {
			if notice, exists := notices[id]; err == nil && (!exists || notice != catalog.Staying) && u.beginLeaving(id, exists) {
				e.background.Go(func() { e.leave(u.id, id) })
			}
		}
	}
}

// beginLeaving ends the writers, if the upload still has the stake. Unless that exists, what they sent is void.
func (u *upload) beginLeaving(id string, exists bool) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.stake.id != id {
		return false
	}
	if u.stake.leaving = true; !exists {
		u.fault = errors.Join(u.fault, errMoved)
	}
	u.fence(errMoved)
	return true
}

func (e *Engine) leave(transfer, id string) {
	_ = e.catalog.GiveNotice(e.ctx, id, catalog.Leaving) // else this server is only given less time
	u := e.use(transfer)
	defer u.release()
	_ = u.exclusively(e.ctx, func() error {
		if u.currentStake().id == id {
			_ = u.settle() // what cannot be kept is sent again
			_ = u.fail(errMoved)
			u.unload()
			u.dropStake()
		}
		return nil
	})
}

// isActive reports whether a server is at work on an upload, other than by the caller's own uses of it.
func (e *Engine) isActive(ctx context.Context, id string, own int) bool {
	e.mu.Lock()
	here := e.uploads[id] != nil && e.uploads[id].users > own
	e.mu.Unlock()
	if here || !e.catalog.Shared() {
		return here
	}
	stakes, err := e.catalog.Stakes(ctx, id)
	return err != nil || slices.ContainsFunc(stakes, func(s catalog.Stake) bool { return s.Alive })
}
