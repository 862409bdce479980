package server

import (
	"cmp"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/transfer"
)

// Limits bound what clients can make a server hold. docs/limits.md describes each.
// The zero value as a whole means [DefaultLimits].
type Limits struct {
	Connections, Transactions, Fetches, Unacknowledged int
	Fragments, OpenTransfers, Page, Channels           int

	JSONSize  int64
	JSONDepth int

	FirstFrame, Stall time.Duration
}

// DefaultLimits returns limits that lie well above what real use brings.
func DefaultLimits() Limits {
	return Limits{
		Connections: 10_000, Transactions: 256, Fetches: 1024, Unacknowledged: 1 << 16,
		Fragments: transfer.DefaultMaxFragments, OpenTransfers: transfer.DefaultMaxOpen, Page: access.MaxPage, Channels: 1000,
		JSONSize: camp.MaxPayload, JSONDepth: 32, FirstFrame: 30 * time.Second, Stall: transfer.DefaultStallTimeout,
	}
}

// withLimits passes the limits on to the parts that enforce them.
func (c Config) withLimits() Config {
	c.Limits = cmp.Or(c.Limits, DefaultLimits())
	l := c.Limits
	c.Sessions.MaxTransactions, c.Sessions.MaxFetches, c.Sessions.MaxUnacknowledged = l.Transactions, l.Fetches, l.Unacknowledged
	c.Sessions.FirstFrameTimeout, c.Sessions.StallTimeout = l.FirstFrame, l.Stall
	c.Engine.MaxFragments, c.Engine.MaxOpen, c.Engine.StallTimeout = l.Fragments, l.OpenTransfers, l.Stall
	return c
}

// deadlines bounds the reads and writes of handlers that set no deadline, as those that move content do.
// Without it, a client needs no token to hold a connection. Setting one fails only if the connection has.
func (s *Server) deadlines(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		conn := http.NewResponseController(w)
		if r.ContentLength != 0 {
			_ = conn.SetReadDeadline(time.Now().Add(s.limits.FirstFrame))
		}
		boundWrites := func() { _ = conn.SetWriteDeadline(time.Now().Add(s.limits.Stall)) }
		if r.Method == http.MethodGet || r.Method == http.MethodHead {
			boundWrites()
		} else {
			defer boundWrites() // an upload may take any time, and its short answer is sent afterwards
		}
		next.ServeHTTP(w, r)
	})
}

// occupancy counts the running requests.
type occupancy struct{ requests atomic.Int64 }

// enter admits one more request beside the open sessions, and must be followed by leave either way.
func (o *occupancy) enter(sessions int64, limit int) *control.Error {
	if o.requests.Add(1)+sessions <= int64(limit) {
		return nil
	}
	return &control.Error{Code: control.CodeLimitExceeded, Retry: true, Message: "the server has as many connections as it takes; try again shortly"}
}

func (o *occupancy) leave() { o.requests.Add(-1) }
