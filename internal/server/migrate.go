package server

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/migrate"
	"github.com/haul/haul/storage/disk"
	"github.com/haul/haul/storage/s3"
)

// Migrate copies the installation in config.Data to config.Database and config.S3. It needs nothing else of config.
func Migrate(ctx context.Context, config Config, options migrate.Options) (none migrate.Summary, err error) {
	ends, path := migrate.Ends{StorageSetting: storageSetting}, filepath.Join(config.Data, catalogFile)
	noCatalog := fmt.Errorf("%s has no catalog; name the server's folder with --data", config.Data)
	if info, err := os.Stat(path); err != nil || info.Size() == 0 {
		return none, noCatalog
	}
	if ends.Source, err = catalog.Open(ctx, path); err != nil {
		return none, err
	}
	defer ends.Source.Close()
	if ends.Target, err = catalog.OpenPostgres(ctx, config.Database); err != nil {
		return none, err
	}
	defer ends.Target.Close()
	unlock, err := ends.Target.LockMigration(ctx)
	if err != nil {
		return none, err
	}
	defer unlock()

	// The spool is this migration's alone, and the next run takes over one that a killed run has left.
	name := sha256.Sum256([]byte(config.S3.URL))
	config.S3.SpoolPath = filepath.Join(config.Data, fmt.Sprintf("spool-%x", name[:4]))
	bucket, err := s3.Open(ctx, config.S3)
	if err != nil {
		return none, err
	}
	defer bucket.Close()
	ends.Bucket = bucket

	// This comes before the folder's lock, which by then a server of the new installation may hold.
	if finished, err := migrate.Finished(ctx, ends); err != nil {
		return none, err
	} else if finished {
		return migrate.Summary{State: migrate.StateAlready}, nil
	}
	if !options.ContentOnly {
		lock, err := lockSource(ctx, config.Data)
		if err != nil {
			return none, err
		}
		defer lock.Close()
	}
	switch place, err := ends.Source.Setting(ctx, storageSetting); {
	case err != nil:
		return none, err
	case place == "": // no server has ever run on it
		return none, noCatalog
	case place == diskPlace:
		if ends.Disk, err = disk.Open(config.Data); err != nil {
			return none, err
		}
	case place != bucket.String():
		return none, fmt.Errorf("the catalog's files are stored in %s, and stay there; name that with --storage, not %s", place, bucket)
	}
	return migrate.Run(ctx, ends, options)
}

// lockSource is lockData with advice that suits a migration.
func lockSource(ctx context.Context, dir string) (*flock.Flock, error) {
	lock := flock.New(filepath.Join(dir, "lock"))
	patience, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	if _, err := lock.TryLockContext(patience, 20*time.Millisecond); errors.Is(err, context.DeadlineExceeded) {
		return nil, fmt.Errorf("a Haul server is using %s; stop it, or copy the files while it runs with --content-only", dir)
	} else if err != nil {
		return nil, fmt.Errorf("lock the data folder: %w", err)
	}
	return lock, nil
}
