package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/durable"
	"github.com/haul/haul/internal/names"
)

// A destination is the place on disk that a download is to take.
type destination struct {
	path string
	// dir keeps temporary names from adding to the length of a path.
	dir      *os.Root
	name     string
	existing fs.FileInfo // nil if nothing is there
	force    bool
}

// isStream reports whether path is something to write into, and not to replace.
func isStream(path string) bool {
	info, err := os.Stat(path)
	return err == nil && !info.IsDir() &&
		(!info.Mode().IsRegular() || path == "/dev/stdout" || path == "/dev/stderr" || strings.HasPrefix(path, "/dev/fd/"))
}

func openDestination(path string, force bool) (*destination, error) {
	if info, err := os.Lstat(path); err == nil && info.Mode()&fs.ModeSymlink != 0 {
		if target, err := filepath.EvalSymlinks(path); err == nil {
			path = target
		}
	}
	dir, err := os.OpenRoot(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	d := &destination{path: path, dir: dir, name: filepath.Base(path), force: force}
	if d.existing, err = d.look(); err != nil {
		return nil, errors.Join(err, dir.Close())
	}
	return d, nil
}

// look returns what has the destination's name now, or nil.
func (d *destination) look() (fs.FileInfo, error) {
	info, err := d.dir.Lstat(d.name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil //nolint:nilnil // nothing is there
	case err != nil:
		return nil, fmt.Errorf("%s: %w", d.path, cause(err))
	case info.IsDir():
		return nil, fmt.Errorf("%s is a folder; name a file", d.path)
	}
	// Only a disk that finds the same file under another case needs the folder read.
	for _, other := range []string{strings.ToUpper(d.name), strings.ToLower(d.name)} {
		if same, err := d.dir.Lstat(other); other != d.name && err == nil && os.SameFile(info, same) {
			entries, err := fs.ReadDir(d.dir.FS(), ".")
			if err != nil {
				return nil, err
			}
			return info, caseClash(d.path, entries)
		}
	}
	return info, nil
}

// caseClash returns an error if a folder with these entries has path's name only in another case.
func caseClash(path string, entries []fs.DirEntry) (err error) {
	name := names.Key(filepath.Base(path))
	for _, entry := range entries {
		if listed := names.Key(entry.Name()); listed == name {
			return nil
		} else if strings.EqualFold(listed, name) {
			err = fmt.Errorf("%s would replace %s: %w", path, entry.Name(), ErrCaseClash)
		}
	}
	return err
}

func (d *destination) taken() error {
	return fmt.Errorf("%s has other content: %w", d.path, fs.ErrExist)
}

// holds reports whether the file that was there at the start has this size and digest.
func (d *destination) holds(ctx context.Context, size int64, digest string) (bool, error) {
	if d.existing == nil || !d.existing.Mode().IsRegular() || d.existing.Size() != size {
		return false, nil
	}
	f, err := d.dir.Open(d.name)
	if err != nil {
		if d.force {
			return false, nil
		}
		return false, err
	}
	defer f.Close()
	found, err := digestOf(ctx, f, size)
	return found == digest, err
}

func digestOf(ctx context.Context, r io.ReaderAt, size int64) (string, error) {
	digest, err := blockhash.NewTree(size).Digest(ctx, r)
	return digest.String(), err
}

// naming makes looking at a name and taking it one step for the downloads of this process.
var naming sync.Mutex

// replaceWith renames a finished file to the destination, durably.
func (d *destination) replaceWith(temporary string) error {
	naming.Lock()
	existing, err := d.look()
	if err == nil && existing != nil && !d.force {
		err = d.taken()
	} else if err == nil {
		err = durable.Do(durable.OpRename, d.path, func() error { return d.dir.Rename(temporary, d.name) })
	}
	naming.Unlock()
	if err != nil {
		return err
	}
	return durable.SyncDir(d.dir.Open("."))
}

// writeStream has get write to the device or pipe at path.
func writeStream(path string, get func(io.Writer) (Result, error)) (Result, error) {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return Result{}, err
	}
	result, err := get(f)
	return result, errors.Join(err, f.Close())
}
