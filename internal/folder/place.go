package folder

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/internal/durable"
	"github.com/haul/haul/internal/names"
)

// A placer finds the paths for names that come in the order of a listing, and makes the folders on
// the way. It refuses a path through anything that could lead elsewhere, such as a symbolic link.
type placer struct {
	Job
	// settle waits until the files placed so far are on disk.
	settle func()
	// open holds the folders of the latest name, from the top down.
	open []level
}

type level struct {
	part, path string
	// taken has the entries so far, by the spelling that a disk might take for theirs.
	taken map[string][]claim
}

type claim struct{ part, local string }

func newPlacer(j Job, settle func()) *placer {
	return &placer{Job: j, settle: settle, open: []level{{path: j.Dir, taken: map[string][]claim{}}}}
}

// place returns the path for a name without its prefix.
func (p *placer) place(relative string) (string, error) {
	parts := strings.Split(relative, "/")
	depth := len(parts) - 1
	for i, part := range parts[:depth] {
		if i+1 < len(p.open) && p.open[i+1].part == part {
			continue
		}
		p.open = p.open[:i+1]
		path, err := p.take(p.open[i], part, fs.ModeDir)
		if err != nil {
			return "", err
		}
		p.open = append(p.open, level{part: part, path: path, taken: map[string][]claim{}})
	}
	p.open = p.open[:depth+1]
	return p.take(p.open[depth], parts[depth], 0)
}

// take returns the path of an entry of the given kind in a folder, if that is free for it.
func (p *placer) take(in level, part string, kind fs.FileMode) (string, error) {
	local, note, err := names.ToLocal(part, runtime.GOOS)
	if err != nil {
		return "", err
	}
	path, key := filepath.Join(in.path, local), strings.ToLower(names.Key(local))
	for _, other := range in.taken[key] {
		if other.part == part {
			return "", fmt.Errorf("%w: %s is stored both as a file and as a folder", ErrNameClash, path)
		} else if other.local == local {
			return "", fmt.Errorf("%w: %q is saved as %s too", ErrNameClash, other.part, path)
		}
		p.settle() // only the disk knows whether it tells the two apart
		if isSameEntry(path, filepath.Join(in.path, other.local)) {
			return "", fmt.Errorf("%s would replace %s: %w", path, other.local, client.ErrCaseClash)
		}
	}
	if err := p.prepare(path, kind); err != nil {
		return "", err
	}
	if note != "" {
		p.Warn(note)
	}
	in.taken[key] = append(in.taken[key], claim{part, local})
	return path, nil
}

func (p *placer) prepare(path string, kind fs.FileMode) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist) && kind.IsDir() && !p.DryRun:
		return durable.MkdirAll(path, 0o777)
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil || info.Mode().Type() == kind:
		return err
	case kind.IsDir():
		return fmt.Errorf("%w: %s is not a plain folder", ErrInTheWay, path)
	}
	return fmt.Errorf("%w: %s is not a plain file", ErrInTheWay, path)
}

func isSameEntry(a, b string) bool {
	first, errA := os.Lstat(a)
	second, errB := os.Lstat(b)
	return errA == nil && errB == nil && os.SameFile(first, second)
}
