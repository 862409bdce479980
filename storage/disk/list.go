package disk

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"
)

// List implements [storage.Lister].
func (b *Backend) List(ctx context.Context, visit func(key string) error) error {
	for _, sub := range []string{"partial", "objects"} {
		err := filepath.WalkDir(filepath.Join(b.dir, sub)+string(filepath.Separator), func(_ string, entry fs.DirEntry, err error) error {
			if errors.Is(err, fs.ErrNotExist) || err == nil && entry.IsDir() {
				return context.Cause(ctx)
			} else if err != nil {
				return err
			}
			return visit(entry.Name())
		})
		if err != nil {
			return err
		}
	}
	return nil
}
