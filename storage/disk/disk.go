// Package disk stores content as plain files in a local folder:
//
//	format              the layout's version
//	partial/KEY         an upload, each byte at its offset
//	objects/KE/KEY      finished content, under the first two letters of its key
package disk

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/batch"
	"github.com/haul/haul/internal/durable"
	"github.com/haul/haul/storage"
)

const format = "haul disk storage 1"

// A Backend is a [storage.Backend] on a local folder.
type Backend struct {
	dir    string
	shards sync.Map // of the folders under objects that are known to be durable

	puts   batch.Runner[*os.File]
	syncer durable.GroupSyncer // used by one run of puts at a time
}

// Open opens the storage in dir, which it creates if need be.
func Open(dir string) (*Backend, error) {
	stampPath := filepath.Join(dir, "format")
	stamp, err := os.ReadFile(stampPath)
	if err == nil && strings.TrimSpace(string(stamp)) != format {
		return nil, fmt.Errorf("%s says %.40q, and this program knows only %q; use a newer Haul", stampPath, stamp, format)
	}
	for _, sub := range []string{"partial", "objects"} {
		if err := durable.MkdirAll(filepath.Join(dir, sub), 0o700); err != nil {
			return nil, err
		}
	}
	if errors.Is(err, fs.ErrNotExist) {
		err = durable.WriteFile(stampPath, []byte(format+"\n"), 0o600)
	} else if err == nil { // an earlier start may have stopped short of this
		err = durable.SyncDir(os.Open(dir))
	}
	if err != nil {
		return nil, err
	}
	return &Backend{dir: dir}, nil
}

func (b *Backend) partialPath(key string) string { return filepath.Join(b.dir, "partial", key) }
func (b *Backend) objectPath(key string) string  { return filepath.Join(b.dir, "objects", key[:2], key) }

// Stage implements [storage.Backend].
func (b *Backend) Stage(_ context.Context, spec storage.Spec) (storage.Upload, error) {
	path := b.partialPath(spec.Key)
	if !spec.New {
		if err := durable.Rename(b.objectPath(spec.Key), path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, explain(err)
		}
	}
	if err := durable.Step(durable.OpCreate, path); err != nil {
		return nil, explain(err)
	}
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, explain(err)
	}
	info, err := f.Stat()
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	held := spec.Durable.Intersect(ranges.Span(0, info.Size()))
	return &upload{backend: b, key: spec.Key, file: f, held: held, length: info.Size()}, nil
}

// Open implements [storage.Backend]. The Object is an [*os.File].
func (b *Backend) Open(_ context.Context, key string, _ int64) (storage.Object, error) {
	f, err := os.Open(b.objectPath(key))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: %w", storage.ErrNotFound, err)
	} else if err != nil {
		return nil, err
	}
	return f, nil
}

// Peek implements [storage.Peeker].
func (b *Backend) Peek(ctx context.Context, key string) (storage.Object, error) {
	// Opened through a Root, the file can still be renamed on Windows.
	f, err := os.OpenInRoot(filepath.Dir(b.partialPath(key)), key)
	if errors.Is(err, fs.ErrNotExist) {
		return b.Open(ctx, key, 0)
	} else if err != nil {
		return nil, err
	}
	return f, nil
}

// Delete implements [storage.Backend].
func (b *Backend) Delete(_ context.Context, key string) error {
	for _, path := range []string{b.partialPath(key), b.objectPath(key)} {
		err := durable.Remove(path)
		if err == nil || errors.Is(err, fs.ErrNotExist) {
			// Else a power cut could bring back content that the catalog has forgotten. An earlier try may have removed it.
			err = durable.SyncDir(os.Open(filepath.Dir(path)))
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// Free implements [storage.Bounded].
func (b *Backend) Free() (int64, error) { return freeSpace(b.dir) }

// makeShard makes sure that a folder under objects exists durably.
func (b *Backend) makeShard(dir string) error {
	if _, known := b.shards.Load(dir); known {
		return nil
	}
	if err := durable.Do(durable.OpCreate, dir, func() error { return os.Mkdir(dir, 0o700) }); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	if err := durable.SyncDir(os.Open(filepath.Dir(dir))); err != nil {
		return err
	}
	b.shards.Store(dir, nil)
	return nil
}

// explain marks the errors whose cause users can act on.
func explain(err error) error {
	if durable.IsFull(err) {
		return fmt.Errorf("%w: %w", storage.ErrNoSpace, err)
	}
	return err
}
