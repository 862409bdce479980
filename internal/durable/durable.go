// Package durable holds the file operations, different on each system,
// that make writes survive a power cut.
package durable

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
)

// SyncDir makes the entries of an open folder durable, and closes it.
// Its arguments are the results of opening the folder.
func SyncDir(dir *os.File, err error) error {
	if err != nil {
		return err
	}
	defer dir.Close()
	if runtime.GOOS == "windows" { // NTFS journals its folders, and refuses the call
		return nil
	}
	err = Do(OpSyncDir, dir.Name(), dir.Sync)
	if errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) { // as some network file systems do
		return nil
	}
	return err
}

// MkdirAll is [os.MkdirAll], with each new folder made durable.
func MkdirAll(path string, perm fs.FileMode) error {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return nil
	}
	parent := filepath.Dir(filepath.Clean(path))
	if parent != path {
		if err := MkdirAll(parent, perm); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(path, perm); err != nil {
		return err
	}
	err := SyncDir(os.Open(parent))
	if err != nil {
		_ = os.Remove(path) // else the next call would take it for durable
	}
	return err
}

// WriteFile replaces a small file in one durable step.
func WriteFile(path string, data []byte, perm fs.FileMode) error {
	temp := path + "." + rand.Text()[:8]
	f, err := os.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, perm)
	if err != nil {
		return err
	}
	if _, err = f.Write(data); err == nil {
		err = Sync(f)
	}
	if err = errors.Join(err, f.Close()); err == nil {
		err = Rename(temp, path)
	}
	if err != nil {
		_ = os.Remove(temp)
		return err
	}
	return SyncDir(os.Open(filepath.Dir(path)))
}

// IsFull reports whether err says that a disk, or the user's share of it, is full.
func IsFull(err error) bool {
	const windowsDiskFull, windowsHandleDiskFull = syscall.Errno(112), syscall.Errno(39)
	if runtime.GOOS == "windows" {
		return errors.Is(err, windowsDiskFull) || errors.Is(err, windowsHandleDiskFull)
	}
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}
