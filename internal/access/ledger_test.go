package access

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/haul/haul/api/ranges"
)

const testSize = 100

func wanting(recipient string, start, end int64) Want {
	return Want{Recipient: recipient, Ranges: ranges.Span(start, end), Resumes: end-start < testSize}
}

// serve runs a request to its end, beside others, and reports whether it was allowed.
func (l *ledger) serve(want Want, outcome Outcome) bool {
	if l.admit(want) != nil {
		return false
	}
	counted, err := l.finish(want)
	if err == nil {
		l.end(want, outcome, counted, false)
	}
	return err == nil
}

func TestLedgerCounts(t *testing.T) {
	type step struct {
		who        string
		start, end int64
		outcome    Outcome
		allowed    bool
		downloads  int64
	}
	for name, test := range map[string]struct {
		limit int64
		steps []step
	}{
		"a whole download":       {1, []step{{"a", 0, 100, Arrived, true, 1}, {"a", 0, 99, Arrived, false, 1}, {"b", 0, 100, Arrived, false, 1}}},
		"ranges in any order":    {1, []step{{"a", 50, 100, Arrived, true, 0}, {"a", 0, 50, Arrived, true, 1}, {"a", 0, 1, Arrived, false, 1}}},
		"ranges from two places": {2, []step{{"a", 0, 50, Arrived, true, 0}, {"b", 50, 100, Arrived, true, 1}}},
		"nearly all, twice":      {1, []step{{"a", 0, 99, Arrived, true, 0}, {"a", 0, 99, Arrived, true, 1}, {"b", 0, 99, Arrived, false, 1}}},
		"broken off unread":      {1, []step{{"a", 0, 100, Aborted, true, 0}, {"a", 99, 100, Arrived, true, 1}}},
		"the end, then the rest": {1, []step{{"a", 90, 100, Arrived, true, 0}, {"a", 0, 100, Aborted, true, 1}}},
		"a grace is one file's bytes for one recipient": {1, []step{
			{"a", 0, 100, Unconfirmed, true, 1}, {"b", 1, 100, Arrived, false, 1}, {"a", 0, 100, Arrived, false, 1},
			{"a", 40, 100, Aborted, true, 1}, {"a", 60, 100, Aborted, true, 1}, {"a", 99, 100, Arrived, false, 1},
		}},
		"two at once count as two": {3, []step{
			{"a", 0, 75, Arrived, true, 0}, {"b", 0, 75, Arrived, true, 1}, {"b", 75, 100, Arrived, true, 1}, {"a", 75, 100, Arrived, true, 2},
		}},
		"another's bytes do not end a grace": {1, []step{
			{"a", 75, 100, Arrived, true, 0}, {"b", 0, 75, Arrived, true, 1}, {"b", 75, 100, Arrived, true, 1}, {"a", 0, 75, Arrived, false, 1},
		}},
	} {
		l := &ledger{size: testSize, limit: test.limit}
		for i, s := range test.steps {
			if allowed := l.serve(wanting(s.who, s.start, s.end), s.outcome); allowed != s.allowed || l.downloads != s.downloads {
				t.Errorf("%s, step %d: allowed is %v with %d downloads, want %v with %d", name, i, allowed, l.downloads, s.allowed, s.downloads)
			}
		}
	}
}

func TestLedgerRefundsRunOut(t *testing.T) {
	l := &ledger{size: testSize, limit: 1}
	for range maxRefunds + 1 {
		if !l.serve(wanting("a", 0, testSize), Aborted) {
			t.Fatalf("refused after %d refunds", l.Refunds)
		}
	}
	if l.serve(wanting("a", 0, testSize), Aborted) {
		t.Error("feigned failures go on for ever")
	}
}

func TestLedgerStaysSmallAndForgetsNoByte(t *testing.T) {
	const size = 3000
	l := &ledger{size: size, limit: 1}
	for at := int64(2); at < size; at += 2 {
		l.abort(fmt.Sprint(at%100), ranges.Span(at, at+1))
	}
	for _, b := range l.Begun {
		if len(l.Begun) > maxBegun || b.Sent.Count() > maxLedgerRanges {
			t.Fatalf("the ledger holds %d recipients, one with %d ranges", len(l.Begun), b.Sent.Count())
		}
	}
	rest := ranges.Span(0, 1)
	for at := int64(1); at < size; at += 2 {
		rest = rest.Add(ranges.Range{Start: at, End: at + 1})
	}
	if l.abort("last", rest); l.downloads != 1 {
		t.Errorf("every byte was sent, and %d downloads are counted", l.downloads)
	}
}

// Recipients ask for any ranges, several at once, and break off anywhere.
func TestCompleteCopiesNeverExceedTheLimit(t *testing.T) {
	type request struct {
		want             Want
		claimed, counted bool
	}
	whole, completed := ranges.Range{End: testSize}, 0
	for seed := range uint64(400) {
		random := rand.New(rand.NewPCG(seed, 0))
		l := &ledger{size: testSize, limit: 1 + random.Int64N(4)}
		people, has := 2+random.IntN(2*maxBegun), map[string]ranges.Set{}
		var running []*request
		for range 150 {
			if len(running) == 0 || random.IntN(3) == 0 {
				start, end := max(10*random.Int64N(14)-40, 0), int64(testSize)
				if random.IntN(2) == 0 {
					end = start + 1 + random.Int64N(testSize-start)
				}
				if want := wanting(fmt.Sprint(random.IntN(people)), start, end); l.admit(want) == nil {
					running = append(running, &request{want: want})
				}
				continue
			}
			i := random.IntN(len(running))
			r := running[i]
			got, asked := r.want.Ranges, r.want.Ranges.First()
			short := ranges.Span(asked.Start, asked.Start+random.Int64N(asked.Len()))
			if !r.claimed && random.IntN(4) > 0 {
				var err error
				if r.counted, err = l.finish(r.want); err == nil {
					r.claimed = true
					continue
				}
			}
			if outcome := Outcome(random.IntN(3)); !r.claimed {
				got = short
				l.abort(r.want.Recipient, short)
			} else if l.end(r.want, outcome, r.counted, len(running) == 1); outcome == Aborted {
				got = short
			}
			has[r.want.Recipient] = has[r.want.Recipient].Union(got)
			running = slices.Delete(running, i, i+1)
		}

		var copies int64
		for _, set := range has {
			if set.Contains(whole) {
				copies++
			}
		}
		if completed += int(copies); copies > l.limit || l.downloads > l.limit {
			state, _ := json.Marshal(l)
			t.Fatalf("seed %d: %d complete copies and %d downloads under a limit of %d: %s", seed, copies, l.downloads, l.limit, state)
		}
	}
	if completed < 400 {
		t.Errorf("only %d copies were completed, so the limit was hardly tried", completed)
	}
}
