package access

import (
	"slices"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
)

const (
	graceTime = 24 * time.Hour
	// These bound a ledger's size, and what a recipient gains by feigning failures.
	maxGraces       = 64
	maxBegun        = 16
	maxLedgerRanges = 256
	maxRefunds      = 10
)

var errUsedUp = control.Errorf(control.CodeUsedUp, "this link has had all its downloads; ask for a new one")

// A ledger decides when a share with a limit has handed out a file once more.
//
// A download counts when every byte has been sent, by any number of requests from anyone: so
// ranges add up to one, and what stops short is free. To keep that from being a way to fetch
// nearly all of a file for ever, finished requests that add up to one and a half files count too.
// A count settles only the bytes of the recipient that caused it: the others may yet complete theirs.
//
// Sent is not received, though. So the recipient whose request completed a download has a
// grace: until all of it is known to have arrived, it may ask for ranges without counting again.
type ledger struct {
	size, limit        int64
	downloads, besides int64

	Begun    []begun `json:"begun,omitempty"`
	Finished int64   `json:"finished"` // bytes of requests that ran to their end, since the last count

	Graces  []grace `json:"graces,omitempty"`
	Refunds int     `json:"refunds,omitempty"`
}

// A begun is one recipient's download that has not counted yet.
type begun struct {
	Recipient string     `json:"recipient"`
	Sent      ranges.Set `json:"sent"`
	Arrived   ranges.Set `json:"arrived"`
}

type grace struct {
	Recipient string     `json:"recipient"`
	Arrived   ranges.Set `json:"arrived"`
	Left      int64      `json:"left"` // bytes that may still be sent under it
	Used      bool       `json:"used"` // for more than one request, so that the count stays
	Until     time.Time  `json:"until"`
}

func (l *ledger) whole() ranges.Range { return ranges.Range{End: l.size} }
func (l *ledger) left() int64         { return max(l.limit-l.downloads-l.besides, 0) }

func (l *ledger) grace(recipient string) *grace {
	for i := range l.Graces {
		if g := &l.Graces[i]; g.Recipient == recipient && g.Left > 0 && time.Now().Before(g.Until) {
			return g
		}
	}
	return nil
}

func (l *ledger) close(recipient string) {
	l.Graces = slices.DeleteFunc(l.Graces, func(g grace) bool { return g.Recipient == recipient || time.Now().After(g.Until) })
}

// admit says whether a request may begin.
func (l *ledger) admit(want Want) error {
	if g := l.grace(want.Recipient); g != nil && want.Resumes {
		g.Used = true
	} else if l.left() == 0 {
		return errUsedUp
	}
	return nil
}

// finish books a request before its last bytes are sent, and reports whether that counted a download.
func (l *ledger) finish(want Want) (counted bool, err error) {
	if g := l.grace(want.Recipient); g != nil && want.Resumes {
		g.Left, g.Used = g.Left-want.Ranges.Len(), true
		return false, nil
	} else if l.left() == 0 {
		return false, errUsedUp
	}
	l.Finished += want.Ranges.Len()
	return l.add(want.Recipient, want.Ranges), nil
}

// abort books what a request sent before it stopped.
func (l *ledger) abort(recipient string, sent ranges.Set) {
	if g := l.grace(recipient); g != nil {
		g.Left -= sent.Len()
	} else if l.left() > 0 && !sent.Empty() {
		l.add(recipient, sent)
	}
}

func (l *ledger) find(recipient string) int {
	return slices.IndexFunc(l.Begun, func(b begun) bool { return b.Recipient == recipient })
}

// take removes and returns what a recipient has begun.
func (l *ledger) take(recipient string) begun {
	i := l.find(recipient)
	if i < 0 {
		return begun{Recipient: recipient}
	}
	b := l.Begun[i]
	l.Begun = slices.Delete(l.Begun, i, i+1)
	return b
}

// keep books sent as part of b. To stay small it may take more bytes for sent, but never fewer.
func (l *ledger) keep(b begun, sent ranges.Set) {
	if b.Sent = b.Sent.Union(sent); b.Sent.Count() > maxLedgerRanges {
		b.Sent = ranges.Span(b.Sent.First().Start, b.Sent.End())
	}
	if l.Begun = append(l.Begun, b); len(l.Begun) > maxBegun {
		const nobody = ""
		oldest := l.take(l.Begun[0].Recipient)
		l.keep(l.take(nobody), oldest.Sent)
	}
}

func (l *ledger) add(recipient string, sent ranges.Set) (counted bool) {
	before := l.take(recipient)
	all := before.Sent.Union(sent)
	for _, b := range l.Begun {
		all = all.Union(b.Sent)
	}
	if !all.Contains(l.whole()) && 2*l.Finished < 3*l.size {
		l.keep(before, sent)
		return false
	}
	l.downloads, l.Finished = l.downloads+1, 0
	l.close(recipient)
	l.Graces = append(l.Graces[max(len(l.Graces)+1-maxGraces, 0):], grace{
		Recipient: recipient, Arrived: before.Arrived, Left: l.size, Used: before.Sent.End() == l.size, Until: time.Now().Add(graceTime),
	})
	return true
}

// arrive books bytes as received.
func (l *ledger) arrive(recipient string, received ranges.Set) {
	var arrived *ranges.Set
	if g := l.grace(recipient); g != nil {
		arrived = &g.Arrived
	} else if i := l.find(recipient); i >= 0 {
		arrived, received = &l.Begun[i].Arrived, received.Intersect(l.Begun[i].Sent)
	} else {
		return
	}
	if more := arrived.Union(received); more.Count() <= maxLedgerRanges {
		*arrived = more
	}
	if arrived.Contains(l.whole()) {
		l.close(recipient)
	}
}

// end books how a request ended that finish had booked. It was alone if no other ran beside it.
func (l *ledger) end(want Want, outcome Outcome, counted, alone bool) {
	switch {
	case outcome == Aborted && counted && !want.Resumes:
		l.refund(want.Recipient)
	case outcome == Arrived:
		l.arrive(want.Recipient, want.Ranges)
		if alone && want.Ranges.End() == l.size { // a plain resume, so the recipient has what came before
			l.close(want.Recipient)
		}
	}
}

// refund takes back the count of a request for the whole file that its recipient broke off unread.
// All but the last byte stay booked, so that resuming it counts.
func (l *ledger) refund(recipient string) {
	if g := l.grace(recipient); g != nil && !g.Used && l.Refunds < maxRefunds {
		l.downloads, l.Refunds = l.downloads-1, l.Refunds+1
		l.keep(l.take(recipient), ranges.Span(0, l.size-1))
		l.close(recipient)
	}
}
