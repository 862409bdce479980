package claspdoor

import (
	"cmp"
	"slices"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/access"
)

const (
	defaultHeartbeat = 15 * time.Second
	maxUnanswered    = 3 // pings
)

// A feed is what a session has subscribed to. One goroutine runs it, and reads each value
// from the catalog just before sending it, so that an older value never follows a newer one.
type feed struct {
	*session
	caller *access.Caller
	watch  *access.Watch

	subscriptions []*subscription
	revision      uint64
	unanswered    int

	paced     map[string]pace  // by address
	paceTimer <-chan time.Time // nil while nothing is paced

	shown     map[string]time.Time // when each transfer that the client knows of last changed, by id
	unchecked []string             // what is left of the current round through shown
}

func newFeed(s *session, caller *access.Caller, watch *access.Watch) *feed {
	return &feed{session: s, caller: caller, watch: watch, paced: map[string]pace{}, shown: map[string]time.Time{}}
}

// run serves the feed until the session ends. A long snapshot takes turns with everything else.
func (f *feed) run(requests <-chan request, events <-chan control.Event) (err error) {
	heartbeat, check := time.NewTicker(cmp.Or(max(f.env.Limits.Heartbeat, 0), defaultHeartbeat)), time.NewTicker(checkEvery)
	defer heartbeat.Stop()
	defer check.Stop()
	always := make(chan struct{})
	close(always)
	for err == nil {
		var turn <-chan struct{}
		loading := slices.IndexFunc(f.subscriptions, (*subscription).loading)
		if loading >= 0 {
			turn = always
		}
		select {
		case r := <-requests:
			f.unanswered = 0
			if err := f.answer(r); err != nil {
				f.refuse(r, err)
			}
		case e := <-events:
			err = f.report(e)
		case <-turn:
			f.load(f.subscriptions[loading])
		case <-f.paceTimer:
			err = f.releasePaced()
		case <-check.C:
			err = f.checkTransfers()
		case <-heartbeat.C:
			if f.unanswered++; f.unanswered > maxUnanswered {
				return faultf(codeTimeout, "%d pings got no answer; answer each Ping with a Pong", maxUnanswered)
			}
			f.send(payload{typePing})
		case <-f.ctx.Done():
			return f.ctx.Err()
		}
	}
	return err
}

func (f *feed) answer(r request) error {
	switch r.kind {
	case typeSubscribe:
		return f.subscribe(r)
	case typeUnsubscribe:
		f.unsubscribe(r.id)
		f.send(ack(r))
	case typeGet:
		return f.get(r.address)
	case typeQuery:
		p, err := parsePattern(r.address)
		if err != nil {
			return err
		}
		f.send(result(p))
	case typePing:
		f.send(payload{typePong})
	case typeSync:
		f.send(syncReply(r.sent, time.Now()))
	case typeHello:
		return faultf(codeInvalidMessage, "this session has had its Hello; for another token, connect again")
	case typeReplay:
		return faultf(codeInvalidMessage, "this server replays nothing; subscribe for a snapshot of the present")
	case typeSet, typePublish, typeBundle, typeAnnounce, typeFederation:
		return faultf(codeForbidden, "this feed is read-only; change files through /camp or /api/v1/files")
	}
	return nil
}

func (f *feed) get(address string) error {
	p, err := parsePattern(address)
	if err != nil {
		return err
	} else if !p.isAddress() {
		return faultf(codeInvalidAddress, "Get takes no wildcards; subscribe to the pattern, or write a name's * as %%2A")
	}
	v, err := f.lookUp(address)
	if err != nil {
		return err
	} else if v.kind == valueNull {
		return faultf(codeAddressNotFound, "there is no value at this address; values are at %sNAME and %sID", filesRoot, transfersRoot)
	}
	f.send(snapshots([]param{f.param(address, v)})...)
	return nil
}

// report passes on what the watch saw: first the new value, so that whoever handles the event finds it.
func (f *feed) report(e control.Event) error {
	switch e.Event {
	case control.EventProgress:
		return f.progressed(e.State.ID)
	case control.EventStored, control.EventRemoved:
		if err := f.changed(fileAddress(e.File.Name)); err != nil {
			return err
		}
	}
	address := eventsRoot + e.Event
	if _, wanted := f.wanted(signalEvent, address); wanted && slices.Contains(eventAddresses, address) {
		f.send(publish(address, eventValue(e), e.Time))
	}
	return nil
}

func (f *feed) param(address string, v value) param {
	f.revision++
	return param{address, v, f.revision}
}
