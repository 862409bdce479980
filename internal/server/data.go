package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/durable"
	"github.com/haul/haul/storage"
	"github.com/haul/haul/storage/disk"
	"github.com/haul/haul/storage/s3"
)

// AdminTokenFile is where, in the data folder, a server leaves the admin token that it made.
const AdminTokenFile = "admin-token"

// The setting that says where the catalog's files are stored, and its value unless that is a bucket.
const (
	storageSetting = "storage"
	diskPlace      = "the data folder"
)

// A dataFolder is a server's exclusive hold on what it has stored.
type dataFolder struct {
	lock    *flock.Flock
	catalog *catalog.Catalog
	storage storage.Backend
}

// lockData makes the data folder if need be, and keeps other servers out of it.
func lockData(ctx context.Context, dir string) (*flock.Flock, error) {
	if err := durable.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("make the data folder: %w; choose another with --data", err)
	}
	// The system drops this lock when its process dies. One that was just killed may need a moment.
	lock := flock.New(filepath.Join(dir, "lock"))
	patience, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	if _, err := lock.TryLockContext(patience, 20*time.Millisecond); errors.Is(err, context.DeadlineExceeded) {
		return nil, fmt.Errorf("another Haul server is using %s; stop it, or choose another folder with --data", dir)
	} else if err != nil {
		return nil, fmt.Errorf("lock the data folder: %w; choose another with --data", err)
	}
	return lock, nil
}

func openData(ctx context.Context, config Config) (d *dataFolder, err error) {
	d = &dataFolder{}
	if d.lock, err = lockData(ctx, config.Data); err != nil {
		return nil, err
	}
	if config.Database == "" {
		d.catalog, err = catalog.Open(ctx, filepath.Join(config.Data, catalogFile))
	} else {
		d.catalog, err = catalog.OpenPostgres(ctx, config.Database)
	}
	if err == nil {
		err = d.openStorage(ctx, config)
	}
	if err == nil {
		err = d.catalog.Join()
	}
	if err != nil {
		return nil, errors.Join(err, d.close())
	}
	return d, nil
}

func (d *dataFolder) openStorage(ctx context.Context, config Config) error {
	if config.S3.URL == "" {
		backend, err := disk.Open(config.Data)
		if err != nil {
			return err
		}
		d.storage = backend
		return d.bindStorage(ctx, diskPlace)
	}
	config.S3.SpoolPath = filepath.Join(config.Data, "spool")
	backend, err := s3.Open(ctx, config.S3)
	if err != nil {
		return err
	}
	d.storage = backend
	return d.catalog.Alone(ctx, func() error { return d.bindStorage(ctx, backend.String()) })
}

// bindStorage refuses storage other than the catalog's, unless the files have been copied there.
// Else a forgotten flag would make every file look lost, and scatter new ones over two places.
func (d *dataFolder) bindStorage(ctx context.Context, place string) error {
	former, err := d.catalog.Setting(ctx, storageSetting)
	if err != nil || former == place {
		return err
	}
	if former == "" {
		if err := d.expectEmpty(ctx, place); err != nil {
			return err
		}
	}
	begun, err := d.begunUploads(ctx)
	if err != nil {
		return err
	}
	f, err := d.catalog.SampleFile(ctx)
	if errors.Is(err, catalog.ErrNotFound) && len(begun) > 0 {
		return fmt.Errorf("the catalog's unfinished uploads are stored in %s, not in %s; start with the same --storage as before, or with another --data", former, place)
	} else if err == nil {
		var object storage.Object
		if object, err = d.storage.Open(ctx, f.Content, f.Size); err == nil {
			_, err = object.ReadAt(make([]byte, 1), 0)
			_ = object.Close() // it was only read
		}
	}
	if errors.Is(err, storage.ErrNotFound) {
		return fmt.Errorf("the catalog's files are stored in %s, and are not in %s; start with the same --storage as before, or with another --data", former, place)
	} else if err != nil && !errors.Is(err, catalog.ErrNotFound) {
		return err
	}
	// Uploads start over. Whatever this storage has of them is from an earlier time, and may differ from the record.
	for _, t := range begun {
		t.Ranges = ranges.Set{}
		if err := d.catalog.ReviseUpload(ctx, t); err != nil {
			return err
		}
	}
	return d.catalog.SetSetting(ctx, storageSetting, place)
}

// expectEmpty refuses to pair a new catalog with storage that holds content. Most likely the real
// catalog is lost, and a server that went on would make it impossible to put back without loss.
func (d *dataFolder) expectEmpty(ctx context.Context, place string) error {
	lister, ok := d.storage.(storage.Lister)
	if !ok {
		return nil
	}
	return lister.List(ctx, func(string) error {
		if d.catalog.Shared() {
			return fmt.Errorf("%s holds stored files, but the database has no catalog of them; they are untouched: "+
				"name their database, bring their catalog over with haul migrate, or start afresh with another --storage", place)
		}
		return fmt.Errorf("%s holds stored files, but their catalog is missing; they are untouched: "+
			"restore %s in the data folder from a backup, or start afresh with another --data and --storage", place, catalogFile)
	})
}

// begunUploads returns the unfinished uploads that have durable bytes.
func (d *dataFolder) begunUploads(ctx context.Context) (begun []catalog.Transfer, err error) {
	for after := ""; ; {
		page, _, err := d.catalog.Transfers(ctx, "", after, 1000)
		if err != nil || len(page) == 0 {
			return begun, err
		}
		for _, t := range page {
			if after = t.ID; t.Direction == control.Upload && !t.Ranges.Empty() {
				begun = append(begun, t)
			}
		}
	}
}

func (d *dataFolder) close() (err error) {
	if closer, ok := d.storage.(io.Closer); ok {
		err = closer.Close()
	}
	if d.catalog != nil {
		err = errors.Join(err, d.catalog.Close())
	}
	return errors.Join(err, d.lock.Close())
}

// setUpAdmin sees to it that the first token exists, and returns its secret if it made one.
func setUpAdmin(ctx context.Context, gate *access.Gate, config Config) (made string, err error) {
	path := filepath.Join(config.Data, AdminTokenFile)
	if config.AdminToken != "" {
		if err := gate.SetAdmin(ctx, config.AdminToken); err != nil {
			return "", err
		}
		// A file that holds the secret just replaced would only mislead.
		if kept, err := os.ReadFile(path); err == nil && string(kept) != config.AdminToken+"\n" {
			if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return "", err
			}
		}
		return "", nil
	}
	if exists, err := gate.HasAdmin(ctx); exists || err != nil {
		return "", err
	}
	// The file comes first, so that a crash cannot leave a token that nobody knows.
	made = access.NewSecret()
	if err := durable.WriteFile(path, []byte(made+"\n"), 0o600); err != nil {
		return "", fmt.Errorf("save the admin token: %w", err)
	}
	return made, gate.SetAdmin(ctx, made)
}
