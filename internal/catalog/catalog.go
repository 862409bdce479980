// Package catalog holds all of Haul's SQL, which runs on both SQLite and PostgreSQL. A method
// that writes returns only when its change is durable, and changes everything or nothing.
package catalog

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"strings"

	"github.com/pressly/goose/v3"

	"github.com/haul/haul/migrations"
)

// ErrNotFound says that no row matches.
var ErrNotFound = errors.New("not in the catalog")

// A Catalog records files, transfers and tokens. It is safe for concurrent use.
type Catalog struct {
	db      database
	writer  *writer
	ballast ballast // SQLite's
	shared  *postgres
	member  *member // set once it has joined the servers that share it
}

// A database is what differs between SQLite and PostgreSQL.
type database interface {
	// reader runs queries that see every change that has returned.
	reader() runner
	// exclusively runs f in a transaction, while no other of this kind runs on any server.
	// It is called by one goroutine.
	exclusively(f func(runner) error) error
	close() error
}

// Shared reports whether other servers may be using the catalog too.
func (c *Catalog) Shared() bool { return c.shared != nil }

// migrate brings a database up to date. Version 4 runs sortNames, which has it sort names by their bytes.
func migrate(ctx context.Context, db *sql.DB, dialect goose.Dialect, sortNames string) error {
	provider, err := goose.NewProvider(dialect, db, migrations.FS, goose.WithTableName("schema_versions"),
		goose.WithGoMigrations(goose.NewGoMigration(4, &goose.GoFunc{RunTx: func(ctx context.Context, tx *sql.Tx) (err error) {
			if sortNames != "" {
				_, err = tx.ExecContext(ctx, sortNames)
			}
			return err
		}}, nil)))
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
	c.member.leave()
	c.writer.close()
	return c.db.close()
}

// NewID returns an unguessable id of 26 lower-case letters and digits.
func NewID() string { return strings.ToLower(rand.Text()) }
