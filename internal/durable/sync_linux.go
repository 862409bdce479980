package durable

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// SyncData makes f's content and length durable.
func SyncData(f *os.File) error {
	return control(f, "sync", unix.Fdatasync)
}

// StartWriteback has the disk start on what was written to f, so that a later
// sync has less to wait for. It promises nothing, and a sync reports its failures.
func StartWriteback(f *os.File) {
	_ = control(f, "write back", func(fd int) error { return unix.SyncFileRange(fd, 0, 0, unix.SYNC_FILE_RANGE_WRITE) })
}

func control(f *os.File, op string, call func(fd int) error) error {
	raw, err := f.SyscallConn()
	if err != nil {
		return err
	}
	var callErr error
	err = raw.Control(func(fd uintptr) {
		for callErr = call(int(fd)); errors.Is(callErr, unix.EINTR); {
			callErr = call(int(fd))
		}
	})
	if err = errors.Join(err, callErr); err != nil {
		return &os.PathError{Op: op, Path: f.Name(), Err: err}
	}
	return nil
}
