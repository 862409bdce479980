package site

import (
	"errors"
	"syscall"

	"golang.org/x/sys/unix"
)

// connState says whether bytes are unacknowledged, and whether the peer has reset the connection.
func connState(conn syscall.Conn) (unsent, reset bool, err error) {
	if conn == nil {
		return false, false, nil
	}
	raw, err := conn.SyscallConn()
	if err != nil {
		return false, false, err
	}
	controlErr := raw.Control(func(fd uintptr) {
		var queued int
		var info *unix.TCPInfo
		if queued, err = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ); err == nil {
			info, err = unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO)
		}
		unsent, reset = queued > 0, err == nil && info.State == unix.BPF_TCP_CLOSE
	})
	return unsent, reset, errors.Join(controlErr, err)
}
