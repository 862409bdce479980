package catalog

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/pressly/goose/v3"
	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/haul/haul/internal/durable"
)

// linger is how long a transaction stays open for more changes, if the one before was shared.
// A lone client never waits for it.
const linger = 2 * time.Millisecond

// A sqliteFile is a database with one connection that writes, and a pool that reads.
type sqliteFile struct {
	writers, readers *sql.DB
	conn             *sql.Conn
	write, read      statements
}

// Open opens the SQLite database at path, which it creates or brings up to date.
func Open(ctx context.Context, path string) (*Catalog, error) {
	db, err := openFile(ctx, path)
	if hasCode(err, sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_SHMSIZE) { // no room for the log or its index
		ballastOf(path).drop()
		db, err = openFile(ctx, path)
	}
	if hasCode(err, sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) {
		return nil, fmt.Errorf("the catalog %s is damaged: %w; the stored files are untouched: restore it from a backup", path, err)
	} else if err != nil {
		return nil, fmt.Errorf("open the catalog %s: %w", path, err)
	}
	return &Catalog{db: db, writer: startWriter(db, linger), ballast: ballastOf(path)}, nil
}

func openFile(ctx context.Context, path string) (_ *sqliteFile, err error) {
	// SQLite would make the file readable by everyone.
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(f.Close(), durable.SyncDir(os.Open(filepath.Dir(path)))); err != nil {
		return nil, err
	}
	db := &sqliteFile{}
	if db.writers, err = openSQLite(path, "journal_mode(WAL)", "synchronous(FULL)", "fullfsync(ON)"); err != nil {
		return nil, err
	}
	if err = migrate(ctx, db.writers, goose.DialectSQLite3, ""); err == nil {
		db.conn, err = db.writers.Conn(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, db.writers.Close())
	}
	// What undoes a savepoint is a few pages, and needs no file. A migration may sort whole tables, so this comes after.
	if _, err = db.conn.ExecContext(ctx, `PRAGMA temp_store = MEMORY`); err == nil {
		db.readers, err = openSQLite(path, "query_only(ON)")
	}
	if err != nil {
		return nil, errors.Join(err, db.conn.Close(), db.writers.Close())
	}
	const poolSize = 4
	db.readers.SetMaxOpenConns(poolSize)
	db.readers.SetMaxIdleConns(poolSize)
	db.write.db, db.read.db = db.conn, db.readers
	return db, nil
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

func (db *sqliteFile) reader() runner { return &db.read }

func (db *sqliteFile) exclusively(f func(runner) error) error {
	_, err := transact(&db.write, `BEGIN IMMEDIATE`, f)
	return err
}

func (db *sqliteFile) close() error {
	db.read.close()
	db.write.close()
	return errors.Join(db.readers.Close(), db.conn.Close(), db.writers.Close())
}

// statements is a runner that prepares each query once. Queries are constants, so there are few.
// They are short, and interrupting one costs the driver a goroutine and its connection, so they have no context.
type statements struct {
	db interface {
		PrepareContext(ctx context.Context, query string) (*sql.Stmt, error)
	}
	prepared sync.Map
}

func (s *statements) prepare(query string) (*sql.Stmt, error) {
	if stmt, ok := s.prepared.Load(query); ok {
		return stmt.(*sql.Stmt), nil
	}
	stmt, err := s.db.PrepareContext(context.Background(), query)
	if err != nil {
		return nil, err
	}
	if first, raced := s.prepared.LoadOrStore(query, stmt); raced {
		return first.(*sql.Stmt), stmt.Close()
	}
	return stmt, nil
}

func (s *statements) run(query string, args []any) (sql.Result, error) {
	stmt, err := s.prepare(query)
	if err != nil {
		return nil, err
	}
	return stmt.ExecContext(context.Background(), args...)
}

func (s *statements) each(query string, args []any, scan func(*sql.Rows) error) error {
	stmt, err := s.prepare(query)
	if err != nil {
		return err
	}
	rows, err := stmt.QueryContext(context.Background(), args...)
	if err != nil {
		return err
	}
	return scanEach(rows, scan)
}

func (s *statements) close() {
	for _, stmt := range s.prepared.Range {
		_ = stmt.(*sql.Stmt).Close()
	}
}

// IsFull reports whether err says that the catalog's disk is full.
func IsFull(err error) bool { return hasCode(err, sqlite3.SQLITE_FULL) || hasState(err, diskFull) }

func hasCode(err error, codes ...int) bool {
	e, ok := errors.AsType[*sqlite.Error](err)
	return ok && slices.Contains(codes, e.Code())
}
