package client

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"time"
)

const (
	sqliteMagic = "SQLite format 3\x00"
	// backupPatience is long, because the server makes the whole copy before it answers.
	backupPatience = 10 * time.Minute
)

// BackupOptions configure a backup. The zero value works.
type BackupOptions struct {
	// Force lets the backup replace a file.
	Force bool
}

// BackupCatalog saves a consistent copy of the server's catalog, an SQLite database, to path.
// It needs the scope admin. The file appears in one step, whole and durable, with mode 0600.
// If path exists, the error wraps [io/fs.ErrExist], unless opts.Force is set.
func (c *Client) BackupCatalog(ctx context.Context, path string, opts BackupOptions) error {
	if isStream(path) {
		return fmt.Errorf("%s is a device or a pipe; name a file", path)
	}
	dest, err := openDestination(path, opts.Force)
	if err != nil {
		return err
	}
	defer dest.dir.Close()
	if dest.existing != nil && !opts.Force {
		return fmt.Errorf("%s: %w", path, fs.ErrExist)
	}
	temporary := ".haul-" + rand.Text() + ".part"
	f, err := dest.dir.OpenFile(temporary, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return fmt.Errorf("cannot write in %s: %w", filepath.Dir(dest.path), cause(err))
	}
	err = c.do(ctx, exchange{
		method: http.MethodGet, path: "catalog", want: http.StatusOK, patience: backupPatience,
		read: func(body io.Reader) error { return saveDatabase(f, body) },
	})
	if err = errors.Join(err, f.Close()); err == nil {
		err = dest.replaceWith(temporary)
	}
	if err != nil {
		_ = dest.dir.Remove(temporary) // the first error says more
	}
	return err
}

// saveDatabase makes body the durable content of f.
func saveDatabase(f *os.File, body io.Reader) error {
	size, err := io.Copy(io.NewOffsetWriter(f, 0), body)
	if err != nil {
		return err
	}
	if err := f.Truncate(size); err != nil {
		return err
	}
	magic := make([]byte, len(sqliteMagic))
	if _, err := f.ReadAt(magic, 0); err != nil || string(magic) != sqliteMagic {
		return errors.New("what the server sent is not a catalog; check its address")
	}
	return f.Sync()
}
