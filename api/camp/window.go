package camp

import "time"

const (
	// minWindow fills 2.5 Gbit/s over a round trip of 100 ms, with no ramp.
	minWindow = 32 << 20
	maxWindow = 1 << 30
	// minSample is the shortest time over which a rate is measured.
	minSample = 50 * time.Millisecond
)

// A window is how many bytes a pull may have asked for at a time. Unless it is fixed, it is twice what
// arrives in a round trip: while it is itself the limit on the rate, that makes it grow.
type window struct {
	size  int64
	fixed bool

	since   time.Time
	arrived int64
}

func newWindow(fixed int64) window {
	return window{size: positiveOr(fixed, minWindow), fixed: fixed > 0}
}

// note counts n bytes that have arrived. The round trip is the shortest seen, or 0 if none was.
func (w *window) note(n int64, now time.Time, roundTrip time.Duration) {
	if w.since.IsZero() {
		w.since = now
	}
	w.arrived += n
	if took := now.Sub(w.since); !w.fixed && took >= max(roundTrip, minSample) {
		held := float64(w.arrived) * roundTrip.Seconds() / took.Seconds()
		w.size = int64(min(max(2*held, minWindow), maxWindow))
		w.since, w.arrived = now, 0
	}
}
