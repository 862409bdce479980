package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"path/filepath"

	_ "modernc.org/sqlite" // registers the driver
)

func (s *server) openCatalog() (*sql.DB, error) {
	return sql.Open("sqlite", filepath.Join(s.data, "catalog.db"))
}

func seededName(i int) string { return fmt.Sprintf("seeded/%07d", i) }

// seed restarts the server with the files seededName(from) up to seededName(to), as copies of the source's record.
// Their content and expiry are SQL expressions, in which i is the file's number.
func (s *server) seed(ctx context.Context, from, to int, content, expires string) error {
	if err := s.stop(); err != nil {
		return err
	}
	db, err := s.openCatalog()
	if err != nil {
		return err
	}
	//nolint:gosec // the expressions are this program's own
	_, err = db.ExecContext(ctx, `
		WITH RECURSIVE numbers(i) AS (SELECT ? UNION ALL SELECT i + 1 FROM numbers WHERE i + 1 < ?)
		INSERT INTO files (id, name, version, content, size, blake3, mtime, mtime_ns, executable, owner, account, created, expires)
		SELECT substr(id, 1, length(id) - 7) || printf('%07d', i), printf('seeded/%07d', i), 1, `+content+`,
			size, blake3, mtime, mtime_ns, executable, owner, account, created, `+expires+`
		FROM (SELECT * FROM files WHERE name = ? LIMIT 1), numbers`, from, to, sourceName)
	if err = errors.Join(err, db.Close()); err != nil {
		return err
	}
	return s.start(ctx)
}

// countSeeded returns how many seeded files no sweep has taken yet.
func (s *server) countSeeded(ctx context.Context) (n int, err error) {
	db, err := s.openCatalog()
	if err != nil {
		return 0, err
	}
	defer db.Close()
	err = db.QueryRowContext(ctx, `SELECT count(*) FROM files WHERE name GLOB 'seeded/*'`).Scan(&n)
	return n, err
}
