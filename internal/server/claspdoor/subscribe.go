package claspdoor

import (
	"slices"
	"time"

	"github.com/haul/haul/internal/access"
)

const (
	maxSubscriptions = 256
	snapshotPage     = 256
)

// A subscription is a Subscribe that was accepted.
type subscription struct {
	request
	pattern pattern

	// What its snapshot has yet to go through, and where it stands in the first of them.
	files, transfers bool
	cursor           string
	begun            bool // a Snapshot was sent
}

func (s *subscription) takes(signal byte) bool { return s.signals&(1<<signal) != 0 }
func (s *subscription) loading() bool          { return s.files || s.transfers }

// subscribe replaces any subscription with the same id, as a client that has reconnected may repeat one.
func (f *feed) subscribe(r request) error {
	p, err := parsePattern(r.address)
	if err != nil {
		return err
	}
	s := &subscription{request: r, pattern: p}
	s.files = s.takes(signalParam) && p.reaches(filesRoot)
	s.transfers = s.takes(signalParam) && p.reaches(transfersRoot)
	if events := s.takes(signalEvent) && slices.ContainsFunc(eventAddresses, p.matches); !events && !s.loading() {
		return faultf(codeAddressNotFound, "nothing of the types asked for can match; there are parameters at %s** and %s*, and events at %s*",
			filesRoot, transfersRoot, eventsRoot)
	}
	f.unsubscribe(r.id)
	if len(f.subscriptions) == maxSubscriptions {
		return faultf(codeInternalError, "a session has up to %d subscriptions; end one, or join some with a wildcard", maxSubscriptions)
	}
	f.subscriptions = append(f.subscriptions, s)
	f.load(s)
	return nil
}

func (f *feed) unsubscribe(id uint32) {
	f.subscriptions = slices.DeleteFunc(f.subscriptions, func(s *subscription) bool { return s.id == id })
}

// wanted reports whether any subscription takes a signal, and the shortest time between values that one of those asks for.
func (f *feed) wanted(signal byte, address string) (interval time.Duration, wanted bool) {
	var fastest uint32
	for _, s := range f.subscriptions {
		if s.takes(signal) && s.pattern.matches(address) {
			if s.rate == 0 {
				return 0, true
			}
			fastest = max(fastest, s.rate)
		}
	}
	if fastest == 0 {
		return 0, false
	}
	return time.Second / time.Duration(fastest), true
}

// load sends the next page of a subscription's snapshot, and after the last one its Ack.
func (f *feed) load(s *subscription) {
	var params []param
	var err error
	if s.files {
		params, err = f.filePage(s)
	}
	if err == nil && !s.files && s.transfers {
		var more []param
		more, err = f.transferPage(s)
		params = append(params, more...)
	}
	if err != nil {
		f.unsubscribe(s.id)
		f.refuse(s.request, err)
		return
	}
	if len(params) > 0 || !s.begun && !s.loading() {
		f.send(snapshots(params)...)
		s.begun, f.unanswered = true, 0 // a Ping may be waiting behind a long snapshot
	}
	if !s.loading() {
		f.send(ack(s.request))
	}
}

func (f *feed) filePage(s *subscription) (params []param, err error) {
	page, err := f.caller.List(f.ctx, access.Listing{Prefix: s.pattern.namePrefix(), Cursor: s.cursor, Limit: snapshotPage})
	for _, file := range page.Files {
		if address := fileAddress(file.Name); s.pattern.matches(address) {
			params = append(params, f.param(address, fileValue(file)))
		}
	}
	if s.cursor = page.Cursor; s.pattern.isAddress() { // a name is the first of those that start with it
		s.cursor = ""
	}
	s.files = s.cursor != ""
	return params, err
}

func (f *feed) transferPage(s *subscription) (params []param, err error) {
	page, err := f.caller.Transfers(f.ctx, s.cursor, snapshotPage)
	for _, t := range page.Transfers {
		if address := transfersRoot + t.ID; s.pattern.matches(address) && f.show(t.ID, t.Updated, maxShownIdle) {
			params = append(params, f.param(address, transferValue(t)))
		}
	}
	s.cursor, s.transfers = page.Cursor, page.Cursor != ""
	return params, err
}
