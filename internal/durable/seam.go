package durable

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
)

// An Op is a kind of change to a file system. Whatever stores content announces each
// through Step, so that a test can fail it, or see what a power cut just then would leave.
type Op string

// The operations.
const (
	OpCreate   Op = "create"
	OpWrite    Op = "write"
	OpTruncate Op = "truncate"
	OpSync     Op = "sync"
	OpRename   Op = "rename"
	OpRemove   Op = "remove"
	OpSyncDir  Op = "sync folder"
)

var (
	interceptors sync.Map // of func(Op, string) error, by folder
	intercepting atomic.Int32
)

// Intercept has f called before each operation in or under dir, until stop is called.
// If f returns an error, the operation fails with that and is not carried out.
func Intercept(dir string, f func(op Op, path string) error) (stop func()) {
	interceptors.Store(dir, f)
	intercepting.Add(1)
	return func() {
		interceptors.Delete(dir)
		intercepting.Add(-1)
	}
}

// Step announces an operation. If it returns an error, the caller must take that for the operation's.
func Step(op Op, path string) error {
	if intercepting.Load() == 0 {
		return nil
	}
	path = filepath.Clean(path)
	for dir, f := range interceptors.Range {
		if strings.HasPrefix(path+string(filepath.Separator), dir.(string)+string(filepath.Separator)) {
			if err := f.(func(Op, string) error)(op, path); err != nil {
				return &fs.PathError{Op: string(op), Path: path, Err: err}
			}
		}
	}
	return nil
}

// Do announces an operation, and carries it out.
func Do(op Op, path string, operation func() error) error {
	if err := Step(op, path); err != nil {
		return err
	}
	return operation()
}

// WriteAt writes all of p to f.
func WriteAt(f *os.File, p []byte, offset int64) error {
	return Do(OpWrite, f.Name(), func() error {
		_, err := f.WriteAt(p, offset)
		return err
	})
}

// Truncate sets f's length.
func Truncate(f *os.File, size int64) error {
	return Do(OpTruncate, f.Name(), func() error { return f.Truncate(size) })
}

// Sync makes f durable, with its times and mode.
func Sync(f *os.File) error { return Do(OpSync, f.Name(), f.Sync) }

// SyncData makes f's content and length durable.
func SyncData(f *os.File) error {
	return Do(OpSync, f.Name(), func() error { return syncData(f) })
}

// Rename is [os.Rename].
func Rename(from, to string) error {
	return Do(OpRename, to, func() error { return os.Rename(from, to) })
}

// Remove is [os.Remove].
func Remove(path string) error { return Do(OpRemove, path, func() error { return os.Remove(path) }) }
