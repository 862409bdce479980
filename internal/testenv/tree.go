package testenv

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
)

// CompareTrees returns an error unless two folders have the same files, at
// least one, with the same content, mtimes and executable bits.
func CompareTrees(a, b string) error {
	first, errA := describeTree(a)
	second, errB := describeTree(b)
	if err := errors.Join(errA, errB); err != nil {
		return err
	}
	for path, want := range first {
		if got := second[path]; got != want {
			return fmt.Errorf("%s is %q in %s, but %q in %s", path, want, a, got, b)
		}
	}
	if len(first) == 0 || len(first) != len(second) {
		return fmt.Errorf("%s has %d files, and %s has %d", a, len(first), b, len(second))
	}
	return nil
}

func describeTree(dir string) (map[string]string, error) {
	files, tree := map[string]string{}, os.DirFS(dir)
	return files, fs.WalkDir(tree, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		content, err := fs.ReadFile(tree, path)
		files[path] = fmt.Sprintf("%v %s %x", info.Mode()&(fs.ModeType|0o100), info.ModTime().UTC(), sha256.Sum256(content))
		return err
	})
}
