package durable

import (
	"errors"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

func syncData(f *os.File) error {
	raw, err := f.SyscallConn()
	if err != nil {
		return err
	}
	var syncErr error
	err = raw.Control(func(fd uintptr) {
		for syncErr = unix.Fdatasync(int(fd)); errors.Is(syncErr, unix.EINTR); {
			syncErr = unix.Fdatasync(int(fd))
		}
	})
	if err = errors.Join(err, syncErr); err != nil {
		return &os.PathError{Op: "sync", Path: f.Name(), Err: err}
	}
	return nil
}

// syncFileSystem syncs the file system that holds the files, if it is of a kind where that is known to reach the disk.
func syncFileSystem(files []*os.File) error {
	fd := int(files[0].Fd())
	var fs unix.Statfs_t
	if unix.Fstatfs(fd, &fs) != nil || !slices.Contains([]uint32{unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC}, uint32(fs.Type)) {
		return errors.ErrUnsupported
	}
	if !onOneDevice(files) {
		return errors.ErrUnsupported
	}
	if err := unix.Syncfs(fd); err != nil {
		return &os.PathError{Op: "sync the file system of", Path: files[0].Name(), Err: err}
	}
	// Older kernels report no error from that, and newer ones each only once. So every file is asked how its writes went.
	for _, f := range files {
		if err := unix.SyncFileRange(int(f.Fd()), 0, 0, unix.SYNC_FILE_RANGE_WRITE_AND_WAIT); err != nil {
			return &os.PathError{Op: "sync", Path: f.Name(), Err: err}
		}
	}
	// Without a journal, ext4 writes the inodes after it has flushed the disk's cache. This flushes it again.
	return syncData(files[0])
}

// onOneDevice is false if a mount or a link has put some of the files elsewhere.
func onOneDevice(files []*os.File) bool {
	var first, other unix.Stat_t
	return unix.Fstat(int(files[0].Fd()), &first) == nil && !slices.ContainsFunc(files[1:], func(f *os.File) bool {
		return unix.Fstat(int(f.Fd()), &other) != nil || other.Dev != first.Dev
	})
}
