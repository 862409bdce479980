//go:build !linux

package durable

import (
	"errors"
	"os"
)

func syncData(f *os.File) error { return f.Sync() }

func syncFileSystem([]*os.File) error { return errors.ErrUnsupported }
