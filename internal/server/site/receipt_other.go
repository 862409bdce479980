//go:build !linux

package site

import "syscall"

// connState cannot tell on this system, so a response that was written whole counts as received.
func connState(syscall.Conn) (unsent, reset bool, err error) { return false, false, nil }
