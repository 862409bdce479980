package server

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/durable"
	"github.com/haul/haul/storage"
	"github.com/haul/haul/storage/disk"
)

// AdminTokenFile is where, in the data folder, a server leaves the admin token that it made.
const AdminTokenFile = "admin-token"

// A dataFolder is a server's exclusive hold on what it has stored.
type dataFolder struct {
	lock    *flock.Flock
	catalog *catalog.Catalog
	storage storage.Backend
}

func openData(ctx context.Context, config Config) (*dataFolder, error) {
	if err := durable.MkdirAll(config.Data, 0o700); err != nil {
		return nil, fmt.Errorf("make the data folder: %w; choose another with --data", err)
	}
	// The system drops this lock when its process dies. One that was just killed may need a moment.
	d := &dataFolder{lock: flock.New(filepath.Join(config.Data, "lock"))}
	patience, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	if _, err := d.lock.TryLockContext(patience, 20*time.Millisecond); errors.Is(err, context.DeadlineExceeded) {
		return nil, fmt.Errorf("another Haul server is using %s; stop it, or choose another folder with --data", config.Data)
	} else if err != nil {
		return nil, fmt.Errorf("lock the data folder: %w; choose another with --data", err)
	}
	var err error
	if d.storage, err = disk.Open(config.Data); err == nil {
		d.catalog, err = catalog.Open(ctx, filepath.Join(config.Data, "catalog.db"))
	}
	if err != nil {
		return nil, errors.Join(err, d.lock.Close())
	}
	return d, nil
}

func (d *dataFolder) close() error { return errors.Join(d.catalog.Close(), d.lock.Close()) }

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
