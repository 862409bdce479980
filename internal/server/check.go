package server

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/check"
	"github.com/haul/haul/storage"
	"github.com/haul/haul/storage/disk"
	"github.com/haul/haul/storage/s3"
)

// Check compares a server's catalog with its storage. Servers may be using them.
// Of config it needs only Data, Database and S3.
func Check(ctx context.Context, config Config, report func(check.Finding)) (check.Summary, error) {
	dataDir, bucket := config.Data, config.S3
	open, where := catalog.OpenPostgres, config.Database
	noCatalog := errors.New("that database has no catalog; give the same --database as to the servers")
	if where == "" {
		open, where = catalog.Open, filepath.Join(dataDir, catalogFile)
		noCatalog = fmt.Errorf("%s has no catalog; name the server's folder with --data, or restore the catalog from a backup", dataDir)
		if info, err := os.Stat(where); err != nil || info.Size() == 0 {
			return check.Summary{}, noCatalog
		}
	}
	cat, err := open(ctx, where)
	if err != nil {
		return check.Summary{}, err
	}
	defer cat.Close()
	place, err := cat.Setting(ctx, storageSetting)
	if err != nil {
		return check.Summary{}, err
	} else if place == "" { // no server has ever run on it
		return check.Summary{}, noCatalog
	}
	var backend storage.Backend
	if bucket.URL == "" && place == diskPlace {
		if backend, err = disk.Open(dataDir); err != nil {
			return check.Summary{}, err
		}
		return check.Run(ctx, cat, backend, report)
	}
	if bucket.URL == "" {
		return check.Summary{}, fmt.Errorf("the catalog's files are stored in %s; give the same --storage and --s3-endpoint as to the server", place)
	}
	remote, err := s3.Open(ctx, bucket)
	if err != nil {
		return check.Summary{}, err
	}
	defer remote.Close()
	// Checking against other storage would mark every file as damaged.
	if remote.String() != place {
		return check.Summary{}, fmt.Errorf("the catalog's files are stored in %s, not in %s", place, remote)
	}
	return check.Run(ctx, cat, remote, report)
}
