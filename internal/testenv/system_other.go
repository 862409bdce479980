//go:build !linux

package testenv

import (
	"os/exec"
	"syscall"
)

// MemoryFolder returns "", which stands for the temporary folder.
func MemoryFolder() string { return "" }

// EndWithParent does nothing on this system.
func EndWithParent(*exec.Cmd, syscall.Signal) {}
