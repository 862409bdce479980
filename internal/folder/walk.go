package folder

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/haul/haul/internal/names"
)

// partialDownload matches the files that the client keeps beside an unfinished download.
var partialDownload = regexp.MustCompile(`^\.haul-([0-9a-f]{16}|[A-Z2-7]{26})\.(part|state)$`)

// A found is a regular file, or else an entry whose Outcome is settled already.
type found struct {
	Outcome
	info fs.FileInfo // of a regular file
}

type child struct {
	local, name, note string
	// order is the name, with a slash for a folder, so that its files sort as in a listing.
	order string
	kind  fs.FileMode
}

// A walker goes through a job's folder, and follows no symbolic link in it.
type walker struct {
	Job
	visit func(found) error
}

// walk visits what is in dir, whose path from the top is empty or ends in a slash.
func (w *walker) walk(dir, relative string) error {
	entries, err := os.ReadDir(dir)
	if self := (Outcome{Name: w.Prefix + relative, Path: dir, Err: err}); len(entries) == 0 || err != nil {
		if err == nil {
			self.Skipped = "an empty folder"
		}
		if err := w.visit(found{Outcome: self}); err != nil {
			return err
		}
	}
	children := make([]child, 0, len(entries))
	owners := make(map[string]string, len(entries)) // local spellings, by name
	for _, entry := range entries {
		c := child{local: entry.Name(), kind: entry.Type()}
		c.name, c.note = names.FromLocal(c.local)
		if w.Exclude.match(relative+c.name, c.kind.IsDir()) {
			continue
		}
		if c.order = c.name; c.kind.IsDir() {
			c.order += "/"
		}
		if _, taken := owners[c.name]; !taken || c.local == c.name {
			owners[c.name] = c.local
		}
		children = append(children, c)
	}
	slices.SortStableFunc(children, func(a, b child) int { return strings.Compare(a.order, b.order) })
	for _, c := range children {
		if err := w.enter(c, dir, relative, owners[c.name]); err != nil {
			return err
		}
	}
	return nil
}

func (w *walker) enter(c child, dir, relative, owner string) error {
	f := found{Outcome: Outcome{Name: w.Prefix + relative + c.name, Path: filepath.Join(dir, c.local)}}
	info, err := os.Lstat(f.Path)
	switch {
	case err != nil:
		f.Err = err
	case info.Mode()&fs.ModeSymlink != 0:
		f.Skipped = "a symbolic link"
	case !info.IsDir() && !info.Mode().IsRegular():
		f.Skipped = "a special file"
	case !info.IsDir() && partialDownload.MatchString(c.local):
		f.Skipped = "part of an unfinished download"
	case owner != c.local:
		f.Err = fmt.Errorf("cannot store %s as %s: %w by %s", f.Path, f.Name, ErrNameClash, filepath.Join(dir, owner))
	default:
		f.Err = names.Check(f.Name)
	}
	if f.Err != nil || f.Skipped != "" {
		return w.visit(f)
	}
	if c.note != "" {
		w.Warn(c.note)
	}
	if info.IsDir() {
		return w.walk(f.Path, relative+c.name+"/")
	}
	f.info = info
	return w.visit(f)
}
