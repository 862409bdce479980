package durable

import (
	"errors"
	"os"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// manyFiles is how many it takes for one sync of their file system to cost less than one each.
	manyFiles = 16
	// A sync of the file system also waits for what other programs have written.
	// After one that took slowSync, files are synced singly for a rest.
	slowSync = time.Second
	rest     = time.Minute
)

// A GroupSyncer syncs many files together. It is for one goroutine at a time.
// The zero value is ready.
type GroupSyncer struct {
	restUntil time.Time
}

// SyncData is [SyncData] for each of the files.
func (g *GroupSyncer) SyncData(files []*os.File) error {
	for _, f := range files {
		if err := Step(OpSync, f.Name()); err != nil {
			return err
		}
	}
	if began := time.Now(); len(files) >= manyFiles && began.After(g.restUntil) {
		err := syncFileSystem(files)
		if time.Since(began) > slowSync {
			g.restUntil = time.Now().Add(rest)
		}
		if !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
	}
	var syncs errgroup.Group
	syncs.SetLimit(64) // a journal commits them together
	for _, f := range files {
		syncs.Go(func() error { return syncData(f) })
	}
	return syncs.Wait()
}
