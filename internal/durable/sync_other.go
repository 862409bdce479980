//go:build !linux

package durable

import "os"

// SyncData makes f's content and length durable.
func SyncData(f *os.File) error { return f.Sync() }

// StartWriteback does nothing on this system.
func StartWriteback(*os.File) {}
