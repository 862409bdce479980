package claspdoor

import (
	"maps"
	"slices"
	"strings"
	"time"
)

const (
	// maxPaced bounds the addresses that wait for their next turn. Changes to further ones go out at once.
	maxPaced = 1024
	paceStep = 20 * time.Millisecond

	// No event tells of a transfer's end, so a feed looks for it: every time for those
	// that have changed lately, and for idleChecks of the others in turn.
	checkEvery = time.Second
	lately     = 10 * time.Second
	idleChecks = 64
	// maxShown bounds the transfers that a client is told of. A snapshot leaves room for those that move.
	maxShown     = 10_000
	maxShownIdle = maxShown - 2000
)

// A pace holds an address back until its subscribers' rate allows another value.
type pace struct {
	until time.Time
	stale bool // it has changed since its last value
}

// changed sends the value at an address to its subscribers, now or as soon as their rate allows.
func (f *feed) changed(address string) error {
	interval, wanted := f.wanted(signalParam, address)
	if !wanted {
		return nil
	}
	if p, ok := f.paced[address]; ok && interval > 0 {
		f.paced[address] = pace{until: p.until, stale: true}
		return nil
	}
	v, err := f.lookUp(address)
	if err != nil {
		return err
	}
	if id, ok := strings.CutPrefix(address, transfersRoot); ok && v.kind == valueNull {
		delete(f.shown, id)
	}
	f.send(set(f.param(address, v)))
	if interval > 0 && len(f.paced) < maxPaced {
		f.paced[address] = pace{until: time.Now().Add(interval)}
		if f.paceTimer == nil {
			f.paceTimer = time.After(paceStep)
		}
	}
	return nil
}

// releasePaced ends the waits that are over, and sends what changed during them.
func (f *feed) releasePaced() error {
	now := time.Now()
	for address, p := range f.paced {
		if p.until.After(now) {
			continue
		}
		if delete(f.paced, address); p.stale {
			if err := f.changed(address); err != nil {
				return err
			}
		}
	}
	if f.paceTimer = nil; len(f.paced) > 0 {
		f.paceTimer = time.After(paceStep)
	}
	return nil
}

// show notes that the client is about to learn of a transfer, unless it is a new one and the client knows of enough.
func (f *feed) show(id string, changed time.Time, enough int) bool {
	if _, known := f.shown[id]; !known && len(f.shown) >= enough {
		return false
	}
	f.shown[id] = changed
	return true
}

func (f *feed) progressed(id string) error {
	if _, wanted := f.wanted(signalParam, transfersRoot+id); !wanted || !f.show(id, time.Now(), maxShown) {
		return nil
	}
	return f.changed(transfersRoot + id)
}

// checkTransfers sends null for transfers that have finished, were aborted or have expired.
func (f *feed) checkTransfers() error {
	if len(f.unchecked) == 0 {
		f.unchecked = slices.Collect(maps.Keys(f.shown))
	}
	n := min(len(f.unchecked), idleChecks)
	turn := f.unchecked[:n]
	f.unchecked = f.unchecked[n:]
	for id, changed := range f.shown {
		if time.Since(changed) > lately && !slices.Contains(turn, id) {
			continue
		}
		if _, wanted := f.wanted(signalParam, transfersRoot+id); !wanted {
			delete(f.shown, id)
			continue
		}
		_, unfinished, err := f.watch.Transfer(f.ctx, id)
		if err == nil && !unfinished {
			err = f.changed(transfersRoot + id)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
