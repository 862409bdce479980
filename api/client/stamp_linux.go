package client

import (
	"io/fs"
	"syscall"
)

// changeStamp returns a number that moves with each change to a file, and that programs cannot set back.
func changeStamp(info fs.FileInfo) int64 { return info.Sys().(*syscall.Stat_t).Ctim.Nano() }
