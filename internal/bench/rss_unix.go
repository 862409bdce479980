//go:build unix

package main

import (
	"os"
	"runtime"
	"syscall"
)

// peakRSS returns bytes. Linux starts a child's figure at its parent's, so this program
// must stay smaller than what it measures: it never holds a file in memory.
func peakRSS(state *os.ProcessState) int64 {
	usage, ok := state.SysUsage().(*syscall.Rusage)
	if !ok {
		return 0
	}
	unit := int64(1024)
	if runtime.GOOS == "darwin" {
		unit = 1
	}
	return int64(usage.Maxrss) * unit //nolint:unconvert // the field is narrower on 32-bit systems
}
