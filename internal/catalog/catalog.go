// Package catalog holds all of Haul's SQL. A method that writes returns only
// when its change is durable, and changes everything or nothing.
package catalog

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pressly/goose/v3"
	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/haul/haul/internal/durable"
	"github.com/haul/haul/migrations"
)

// ErrNotFound says that no row matches.
var ErrNotFound = errors.New("not in the catalog")

// A Catalog records files, transfers and tokens. It is safe for concurrent use.
type Catalog struct {
	readers *sql.DB
	read    *statements
	writer  *writer
	ballast ballast
}

// Open opens the SQLite database at path, which it creates or brings up to date.
func Open(ctx context.Context, path string) (*Catalog, error) {
	c, err := open(ctx, path)
	if hasCode(err, sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_SHMSIZE) { // no room for the log or its index
		ballastOf(path).drop()
		c, err = open(ctx, path)
	}
	if hasCode(err, sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) {
		return nil, fmt.Errorf("the catalog %s is damaged: %w; the stored files are untouched: restore it from a backup", path, err)
	} else if err != nil {
		return nil, fmt.Errorf("open the catalog %s: %w", path, err)
	}
	return c, nil
}

func open(ctx context.Context, path string) (*Catalog, error) {
	// SQLite would make the file readable by everyone.
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(f.Close(), durable.SyncDir(os.Open(filepath.Dir(path)))); err != nil {
		return nil, err
	}
	db, err := openSQLite(path, "journal_mode(WAL)", "synchronous(FULL)", "fullfsync(ON)")
	if err != nil {
		return nil, err
	}
	if err := migrate(ctx, db); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	w, err := startWriter(ctx, db)
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	readers, err := openSQLite(path, "query_only(ON)")
	if err != nil {
		return nil, errors.Join(err, w.close())
	}
	const poolSize = 4
	readers.SetMaxOpenConns(poolSize)
	readers.SetMaxIdleConns(poolSize)
	return &Catalog{readers: readers, read: &statements{db: readers}, writer: w, ballast: ballastOf(path)}, nil
}

func openSQLite(path string, pragmas ...string) (*sql.DB, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	query := url.Values{"_pragma": append([]string{"busy_timeout(30000)"}, pragmas...), "_txlock": {"immediate"}}
	dsn := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: query.Encode()}
	return sql.Open("sqlite", dsn.String())
}

func migrate(ctx context.Context, db *sql.DB) error {
	provider, err := goose.NewProvider(goose.DialectSQLite3, db, migrations.FS, goose.WithTableName("schema_versions"))
	if err != nil {
		return err
	}
	found, known, err := provider.GetVersions(ctx)
	if err != nil {
		return err
	}
	if found > known {
		return fmt.Errorf("its format is version %d, and this program knows only up to %d; use a newer Haul", found, known)
	}
	_, err = provider.Up(ctx)
	return err
}

// Close waits for the writes under way and closes the database.
func (c *Catalog) Close() error {
	c.read.close()
	return errors.Join(c.readers.Close(), c.writer.close())
}

// NewID returns an unguessable id of 26 lower-case letters and digits.
func NewID() string { return strings.ToLower(rand.Text()) }

// IsFull reports whether err says that the catalog's disk is full.
func IsFull(err error) bool { return hasCode(err, sqlite3.SQLITE_FULL) }

func hasCode(err error, codes ...int) bool {
	e, ok := errors.AsType[*sqlite.Error](err)
	return ok && slices.Contains(codes, e.Code())
}
