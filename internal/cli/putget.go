package cli

import (
	"github.com/spf13/pflag"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/units"
)

// transferFlags are the flags that put and get share.
type transferFlags struct {
	push      bool
	limitRate units.Rate
}

func (f *transferFlags) register(flags *pflag.FlagSet) {
	flags.BoolVar(&f.push, "push", false, "stream without waiting to be asked for ranges (TX_PUSH)")
	flags.Var(&f.limitRate, "limit-rate", "move at most this much a second, such as 20M or 100Mbit")
}

// A transferResult is what put and get print with --json.
type transferResult struct {
	control.File
	Transferred int64 `json:"bytes_transferred"`
	Unchanged   bool  `json:"unchanged"`
	// Path is where a download was saved.
	Path string `json:"path,omitempty"`
}

func newTransferResult(r client.Result, path string) transferResult {
	return transferResult{File: r.File, Transferred: r.Transferred, Unchanged: r.Unchanged, Path: path}
}

// describeCost gives the size, and what crossed the network if that was less.
func describeCost(r client.Result, size int64) string {
	text := units.FormatSize(size)
	switch {
	case r.Unchanged:
		text += ", unchanged"
	case r.Transferred < size:
		text += ", " + units.FormatSize(r.Transferred) + " transferred"
	}
	return text
}
