package catalog

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/haul/haul/api/control"
)

// copiedTables hold an installation. The others describe the database itself, or the servers that are running.
var (
	copiedTables   = []string{"settings", "credentials", "tickets", "tallies", "events", "files", "transfers", "notes", "hashes", "damaged", "trash"}
	uncopiedTables = []string{"schema_versions", "servers", "claims", "stakes"}
)

// ErrOccupied says that a database to copy into holds an installation.
var ErrOccupied = errors.New("the database belongs to another installation")

// A Handover is what CopyFrom changes in the copy.
type Handover struct {
	// Settings add to the source's, or replace them.
	Settings map[string]string
	// Moved says that content went to other storage, as recorded by SaveCopy.
	// That record then replaces what the source says of its unfinished uploads.
	Moved bool
	// Trash, unless empty, is a key that is no longer needed in storage.
	Trash string
}

// CopyFrom fills an empty PostgreSQL catalog from an SQLite one that nobody is changing, and deletes the record of
// the migration. It is one transaction, which commits only if every table reads back as the source has it.
func (c *Catalog) CopyFrom(ctx context.Context, source *Catalog, h Handover) error {
	file, ok := source.db.(*sqliteFile)
	if !ok || !c.Shared() {
		return errors.New("a catalog is copied only from SQLite to PostgreSQL")
	}
	conn, err := c.shared.pool.Conn(ctx)
	if err != nil {
		return err
	}
	defer discard(conn) // which rolls back what is not committed
	q := querier{runner: unhurried{ctx, conn}}
	err = q.exec(begin + `SET LOCAL idle_in_transaction_session_timeout = 0; SET LOCAL statement_timeout = 0;
		SELECT pg_advisory_xact_lock(` + changeLock + `)`)
	if err == nil {
		err = expectVacant(q)
	}
	if err == nil && !h.Moved {
		err = q.exec(`DELETE FROM notes`)
	}
	if err != nil {
		return err
	}
	for _, name := range copiedTables {
		if name == "notes" && h.Moved {
			continue
		}
		if err := copyTable(ctx, conn, file.readers, name); err != nil {
			return fmt.Errorf("copy the table %s: %w", name, err)
		}
	}
	if err := h.apply(q); err != nil {
		return err
	}
	return q.exec(`COMMIT`)
}

func (h Handover) apply(q querier) error {
	for _, name := range slices.Sorted(maps.Keys(h.Settings)) {
		err := q.exec(`INSERT INTO settings (name, value) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET value = excluded.value`, name, h.Settings[name])
		if err != nil {
			return err
		}
	}
	if h.Trash != "" {
		if err := q.exec(`INSERT INTO trash (content) VALUES ($1)`, h.Trash); err != nil {
			return err
		}
	}
	if h.Moved {
		err := q.exec(`UPDATE transfers t SET ranges = COALESCE((SELECT ranges FROM migration_copies WHERE content = t.content), '[]')
			WHERE direction = $1 AND NOT finished`, control.Upload)
		if err == nil {
			err = q.exec(`INSERT INTO damaged (content) SELECT content FROM migration_copies WHERE damaged ON CONFLICT DO NOTHING`)
		}
		if err != nil {
			return err
		}
	}
	// Without statistics, the first servers would plan their queries for empty tables.
	return q.exec(`DROP TABLE IF EXISTS migration, migration_copies; ANALYZE files, transfers, credentials, events, hashes`)
}

// ExpectVacant returns ErrOccupied if the catalog holds anything but the record of a migration.
func (c *Catalog) ExpectVacant(ctx context.Context) error { return expectVacant(c.reader(ctx)) }

func expectVacant(q querier) error {
	for _, name := range copiedTables {
		if name == "notes" { // part of that record
			continue
		}
		if used, err := one(q, column[bool], `SELECT EXISTS (SELECT 1 FROM `+name+`)`); err != nil {
			return err
		} else if used {
			return ErrOccupied
		}
	}
	return nil
}

// unhurried is a runner whose statements take as long as they need.
type unhurried struct {
	ctx  context.Context
	conn *sql.Conn
}

func (u unhurried) run(query string, args []any) (sql.Result, error) {
	return u.conn.ExecContext(u.ctx, query, args...)
}

func (u unhurried) each(query string, args []any, scan func(*sql.Rows) error) error {
	rows, err := u.conn.QueryContext(u.ctx, query, args...)
	if err != nil {
		return err
	}
	return scanEach(rows, scan)
}
