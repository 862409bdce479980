//go:build unix

package powercut

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"testing"

	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/transfer"
	"github.com/haul/haul/storage/disk"
)

// sweep runs a sweep in a folder that verifyServer has opened.
func sweep(ctx context.Context, dir string) error {
	backend, err := disk.Open(filepath.Join(dir, "data"))
	if err != nil {
		return err
	}
	cat, err := catalog.Open(ctx, filepath.Join(dir, "catalog.db"))
	if err != nil {
		return err
	}
	defer cat.Close()
	e := transfer.New(cat, backend, slog.New(slog.DiscardHandler), transfer.Config{MinFree: 1 << 60})
	e.Close() // so that this sweep is the last to run
	return e.Sweep(ctx)
}

func countObjects(dir string) int {
	paths, _ := filepath.Glob(filepath.Join(dir, "data", "objects", "*", "*")) // the pattern is sound
	return len(paths)
}

// agePending makes all pending content two hours older.
func agePending(ctx context.Context, dir string) error {
	db, err := sql.Open("sqlite", filepath.Join(dir, "catalog.db"))
	if err != nil {
		return err
	}
	_, err = db.ExecContext(ctx, `UPDATE trash SET pending = pending - 2*3600*1000 WHERE pending > 0`)
	return errors.Join(err, db.Close())
}

func TestContentThatWasNeverPublishedIsNoOrphanAndIsSwept(t *testing.T) {
	t.Parallel()
	r, _ := tellStory(t, 0, func(s *story) { s.store("whole") })
	swept := 0
	verify := func(dir string, promised serverPromises) error {
		left := countObjects(dir)
		if err := verifyServer(dir, promised); err != nil { // which finds orphans
			return err
		}
		// Until it is old, its store may still be running.
		if err := sweep(t.Context(), dir); err != nil || countObjects(dir) != left {
			return errors.Join(err, errors.New("a sweep took young content"))
		}
		if err := errors.Join(agePending(t.Context(), dir), sweep(t.Context(), dir)); err != nil || countObjects(dir) != len(promised.stored) {
			return errors.Join(err, fmt.Errorf("a sweep left %d objects for %d files", countObjects(dir), len(promised.stored)))
		}
		swept += left - countObjects(dir)
		return nil
	}
	for _, c := range r.cuts {
		if err := r.survive(c, "", verify); err != nil {
			t.Fatal(err)
		}
	}
	if swept == 0 {
		t.Error("no power cut left content behind")
	}
}
