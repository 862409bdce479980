//go:build !linux && !darwin

package client

import "io/fs"

// changeStamp has nothing to add to the size and mtime on this system.
func changeStamp(fs.FileInfo) int64 { return 0 }
