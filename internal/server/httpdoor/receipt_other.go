//go:build !linux

package httpdoor

import "net"

// connState cannot tell on this system, so a response that was written whole counts as received.
func connState(*net.TCPConn) (unsent, reset bool, err error) { return false, false, nil }
