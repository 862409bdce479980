package server

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strconv"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/server/site"
)

const catalogFile = "catalog.db"

// BackupCatalog writes a consistent copy of a data folder's catalog into the file at target, which
// must be empty or absent. A server may be using the folder. The caller syncs the copy.
func BackupCatalog(ctx context.Context, dataDir, target string) error {
	if err := catalog.Backup(ctx, filepath.Join(dataDir, catalogFile), target); err != nil {
		return fmt.Errorf("copy the catalog: %w", err)
	}
	return nil
}

// serveCatalog sends a copy of the catalog. There is one scratch file, so copies take turns, and a crash leaves no more than that.
func serveCatalog(config Config) site.Handler {
	dataDir := config.Data
	turn, scratch := make(chan struct{}, 1), filepath.Join(dataDir, "catalog.copy")
	return func(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
		if err := c.Need(control.ScopeAdmin); err != nil {
			return err
		} else if config.Database != "" {
			return control.Errorf(control.CodeInvalidRequest, "this server's catalog is in PostgreSQL; back it up with pg_dump")
		}
		select {
		case turn <- struct{}{}:
			defer func() { <-turn }()
		case <-r.Context().Done():
			return context.Cause(r.Context())
		}
		f, err := os.OpenFile(scratch, os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o600)
		if err != nil {
			return err
		}
		defer os.Remove(scratch)
		defer f.Close()
		if err := BackupCatalog(r.Context(), dataDir, scratch); err != nil {
			return err
		}
		info, err := f.Stat()
		if err != nil {
			return err
		}
		w.Header().Set("Content-Type", "application/vnd.sqlite3")
		w.Header().Set("Content-Length", strconv.FormatInt(info.Size(), 10))
		w.Header().Set("Cache-Control", "no-store")
		deadline := site.NewDeadline(r.Context(), site.StallTimeout(r), http.NewResponseController(w).SetWriteDeadline)
		defer deadline.Stop()
		for err == nil && deadline.Extend() == nil {
			_, err = io.CopyN(w, f, 1<<20)
		}
		return nil // a body shorter than its Content-Length tells the client of a failure
	}
}
