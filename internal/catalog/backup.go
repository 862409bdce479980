package catalog

import (
	"context"
	"errors"
	"os"
)

// Backup writes a consistent copy of the catalog at path into the file at target, which must be
// empty or absent. It does not hold up a server that is using the catalog, and does not sync.
func Backup(ctx context.Context, path, target string) error {
	if _, err := os.Stat(path); err != nil { // else SQLite would make an empty one
		return err
	}
	db, err := openSQLite(path)
	if err != nil {
		return err
	}
	_, err = db.ExecContext(ctx, `VACUUM INTO $1`, target)
	return errors.Join(err, db.Close())
}
