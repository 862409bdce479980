package disk

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"

	"github.com/haul/haul/internal/durable"
)

// Put implements [storage.Putter].
func (b *Backend) Put(_ context.Context, key string, data []byte) error {
	path := b.objectPath(key)
	if err := b.makeShard(filepath.Dir(path)); err != nil {
		return explain(err)
	}
	if err := durable.Step(durable.OpCreate, path); err != nil {
		return explain(err)
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return explain(err)
	}
	if err = durable.WriteAt(f, data, 0); err == nil {
		err = b.puts.Do(f, b.syncPuts)
	}
	return explain(errors.Join(err, f.Close()))
}

// syncPuts makes new files durable, with their names.
func (b *Backend) syncPuts(files []*os.File) error {
	err := b.syncer.SyncData(files)
	var dirs []string
	for _, f := range files {
		if dir := filepath.Dir(f.Name()); !slices.Contains(dirs, dir) {
			dirs, err = append(dirs, dir), errors.Join(err, durable.SyncDir(os.Open(dir)))
		}
	}
	return err
}
