//go:build !(linux || darwin || freebsd || windows)

package disk

import "math"

// freeSpace cannot tell on this system, so a full disk shows only when a write fails.
func freeSpace(string) (int64, error) { return math.MaxInt64, nil }
