package disk

import (
	"context"
	"errors"
	"os"
	"path/filepath"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/durable"
	"github.com/haul/haul/storage"
)

// cachedStart is how much of an upload stays in the system's cache, for a download that may follow soon.
// The rest leaves it once synced, so that a large upload reuses a little memory and does not push all else out.
const cachedStart = 256 << 20

type upload struct {
	backend *Backend
	key     string
	file    *os.File
	held    ranges.Set
	synced  ranges.Set // since it was staged
	length  int64      // of the file, at most
	listed  bool       // the file's entry in its folder is durable
}

func (u *upload) Held() ranges.Set { return u.held }

func (u *upload) WriteAt(_ context.Context, p []byte, offset int64) error {
	u.length = max(u.length, offset+int64(len(p)))
	return explain(durable.WriteAt(u.file, p, offset))
}

func (u *upload) ReadAt(_ context.Context, p []byte, offset int64) error {
	_, err := u.file.ReadAt(p, offset)
	return err
}

// Flush has nothing to do, because Sync covers everything.
func (u *upload) Flush(context.Context) error { return nil }

func (u *upload) Sync(_ context.Context, written ranges.Set) (storage.Checkpoint, error) {
	err := durable.SyncData(u.file)
	if err == nil && !u.listed {
		err = durable.SyncDir(os.Open(filepath.Dir(u.file.Name())))
		u.listed = true
	}
	if err == nil {
		for r := range written.Subtract(u.synced).Subtract(ranges.Span(0, cachedStart)).All() {
			evict(u.file, r)
		}
		u.synced = written
	}
	return storage.Checkpoint{Durable: written}, explain(err)
}

func (u *upload) Finish(_ context.Context, size int64) error { return explain(u.finish(size)) }

func (u *upload) finish(size int64) error {
	if u.length > size {
		if err := durable.Truncate(u.file, size); err != nil {
			return err
		}
	}
	if err := durable.SyncData(u.file); err != nil {
		return err
	}
	if err := u.file.Close(); err != nil { // Windows renames no open file
		return err
	}
	path := u.backend.objectPath(u.key)
	if err := u.backend.makeShard(filepath.Dir(path)); err != nil {
		return err
	}
	if err := durable.Rename(u.file.Name(), path); err != nil {
		return err
	}
	return durable.SyncDir(os.Open(filepath.Dir(path)))
}

func (u *upload) Close() error {
	if err := u.file.Close(); !errors.Is(err, os.ErrClosed) {
		return err
	}
	return nil
}
