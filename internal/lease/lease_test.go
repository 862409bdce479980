package lease_test

import (
	"testing"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/lease"
)

func wantTake(t *testing.T, h *lease.Holder, missing ranges.Set, start, end int64) {
	t.Helper()
	if got, want := h.Take(missing, 10), (ranges.Range{Start: start, End: end}); got != want {
		t.Fatalf("Take gave %v, want %v", got, want)
	}
}

func TestNothingIsAskedForTwiceUntilPatienceEnds(t *testing.T) {
	var board lease.Board
	slow, fast, third := board.Join(), board.Join(), board.Join()
	missing := ranges.Span(5, 40)
	wantTake(t, slow, missing, 5, 10)
	wantTake(t, slow, missing, 10, 20)
	wantTake(t, slow, missing, 20, 30)
	wantTake(t, fast, missing, 30, 40)
	wantTake(t, fast, missing, 0, 0)

	missing = ranges.Span(7, 30)
	fast.LosePatience()
	third.LosePatience()
	wantTake(t, fast, missing, 20, 30)
	wantTake(t, third, missing, 10, 20)
	wantTake(t, fast, missing, 7, 10)
	wantTake(t, fast, missing, 0, 0)
	wantTake(t, third, missing, 0, 0)

	// The one that took over can stall too.
	missing = ranges.Span(10, 20)
	fast.LosePatience()
	wantTake(t, fast, missing, 10, 20)
}

func TestLeavingAndForgettingFreeRanges(t *testing.T) {
	var board lease.Board
	gone, stays := board.Join(), board.Join()
	missing := ranges.Span(0, 10)
	wantTake(t, gone, missing, 0, 10)
	gone.Leave()
	wantTake(t, stays, missing, 0, 10)
	board.Forget(ranges.Span(2, 4))
	wantTake(t, stays, missing, 2, 4)
	wantTake(t, stays, missing, 0, 0)
}
