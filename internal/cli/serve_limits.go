package cli

import (
	"time"

	"github.com/spf13/pflag"

	"github.com/haul/haul/internal/server"
	"github.com/haul/haul/internal/units"
)

// A countLimit is a flag that takes a number from 1 to most.
type countLimit struct {
	name  string
	value *int
	most  int
	usage string
}

func countLimits(l *server.Limits) []countLimit {
	const plenty = 1 << 24
	return []countLimit{
		{"max-connections", &l.Connections, plenty, "WebSocket sessions and running HTTP requests together"},
		{"max-transactions", &l.Transactions, plenty, "running transactions on a connection, in each direction"},
		{"max-fetches", &l.Fetches, plenty, "unanswered fetches of a transaction"},
		{"max-unacknowledged", &l.Unacknowledged, plenty, "frames that a client has not acknowledged"},
		{"max-fragments", &l.Fragments, 1 << 14, "separate ranges in a transfer"}, // more would not fit a message
		{"max-open-transfers", &l.OpenTransfers, plenty, "unfinished uploads, and likewise downloads, of a token or a link"},
		{"max-json-depth", &l.JSONDepth, 1000, "levels of nesting in a control message"},
		{"max-channels", &l.Channels, plenty, "live sends and CRSP channels together"},
		{"max-page", &l.Page, 10_000, "items on a page"},
	}
}

func addLimitFlags(flags *pflag.FlagSet, l *server.Limits) {
	*l = server.DefaultLimits()
	for _, c := range countLimits(l) {
		flags.IntVar(c.value, c.name, *c.value, "the most "+c.usage)
	}
	flags.Var((*units.Size)(&l.JSONSize), "max-json", "the largest control message")
	flags.Var((*units.Duration)(&l.FirstFrame), "first-frame-timeout", "how long a new connection may send nothing")
	flags.Var((*units.Duration)(&l.Stall), "stall-timeout", "how long a running transfer may move nothing")
}

func checkLimitFlags(l *server.Limits) error {
	for _, c := range countLimits(l) {
		if *c.value < 1 || *c.value > c.most {
			return usageErrorf("--%s is a number from 1 to %d", c.name, c.most)
		}
	}
	if l.JSONSize < 1 || l.JSONSize > 1<<20 {
		return usageErrorf("--max-json is up to 1 MiB, the size of a CAMP message")
	}
	if min(l.FirstFrame, l.Stall) < 100*time.Millisecond {
		return usageErrorf("--first-frame-timeout and --stall-timeout must be at least 100ms")
	}
	return nil
}
