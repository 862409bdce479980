package cli

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/units"
)

// transferFlags are the flags that put and get share.
type transferFlags struct {
	folderFlags
	push        bool
	connections numberFlag
	limitRate   units.Rate
}

func (f *transferFlags) register(flags *pflag.FlagSet) {
	f.registerForFolders(flags)
	flags.BoolVar(&f.push, "push", false, "stream without waiting to be asked for ranges (TX_PUSH)")
	flags.Var(&f.limitRate, "limit-rate", "move at most this much a second, such as 20M or 100Mbit")
	flags.Var(&f.connections, "connections", fmt.Sprintf("spread a large file over this many connections, up to %d", client.MaxConnections))
}

func (f *transferFlags) check() error {
	switch {
	case f.connections > client.MaxConnections:
		return usageErrorf("--connections can be at most %d", client.MaxConnections)
	case f.connections > 1 && f.push:
		return usageErrorf("--push sends a file in order on one connection; leave out --push or --connections")
	}
	return nil
}

// A numberFlag is a whole number from 1 up, or 0 if it was not given.
type numberFlag int

func (f *numberFlag) Type() string   { return "number" }
func (f *numberFlag) String() string { return strconv.Itoa(int(*f)) }

func (f *numberFlag) Set(text string) error {
	n, err := strconv.ParseInt(strings.TrimSpace(text), 10, 32)
	if err != nil || n < 1 {
		return fmt.Errorf("give a whole number from 1 to %d", math.MaxInt32)
	}
	*f = numberFlag(n)
	return nil
}

// A transferResult is what put and get print with --json.
type transferResult struct {
	control.File
	Transferred int64 `json:"bytes_transferred"`
	Unchanged   bool  `json:"unchanged"`
	// Base is the id of the version that an upload built on.
	Base string `json:"base,omitempty"`
	// Path is where a download was saved.
	Path string `json:"path,omitempty"`
}

func newTransferResult(r client.Result, path string) transferResult {
	result := transferResult{File: r.File, Transferred: r.Transferred, Unchanged: r.Unchanged, Path: path}
	if r.Base != nil {
		result.Base = r.Base.ID
	}
	return result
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
