package catalog

import (
	"context"
	"database/sql"
	"errors"
	"fmt"

	"github.com/haul/haul/api/ranges"
)

// The record of a migration lies in its target, so this file's SQL is PostgreSQL's. It is two tables that are
// no part of the schema and that CopyFrom drops, and the backend's notes, which unfinished uploads then keep.

const (
	migrationFormat = 1
	migrationLock   = `x'6861756c00000003'::bigint`

	lockNotAvailable = "55P03"
	undefinedTable   = "42P01"
)

// A Migration is the copying of one installation into a catalog and its storage.
type Migration struct {
	// Source is that installation's Identity, and Storage the place that its content goes to.
	Source, Storage string
	// Marker is a key under which the migration has marked that place as its own.
	Marker string
}

// A Copy is how far a migration has come with one content.
type Copy struct {
	Content string
	// Of describes the bytes being copied. If the source's are described otherwise, the copy is of no use.
	Of string
	// Ranges are durable in the new storage, and the first Verified bytes have been read back from there.
	Ranges   ranges.Set
	Verified int64
	Damaged  bool
	Done     bool
}

// LockMigration keeps other migrations out of the database until unlock is called or the process dies.
func (c *Catalog) LockMigration(ctx context.Context) (unlock func(), err error) {
	conn, err := c.shared.pool.Conn(ctx)
	if err != nil {
		return nil, err
	}
	// The database may need a moment to notice that the former holder was killed.
	_, err = conn.ExecContext(ctx, `SET lock_timeout = '2s'; SELECT pg_advisory_lock(`+migrationLock+`)`)
	if err != nil {
		discard(conn)
		if hasState(err, lockNotAvailable) {
			err = errors.New("another haul migrate is using the database; let it finish, or stop it")
		}
		return nil, err
	}
	return func() { discard(conn) }, nil
}

// Migration returns the migration that is under way, or ErrNotFound.
func (c *Catalog) Migration(ctx context.Context) (Migration, error) {
	format, err := one(c.reader(ctx), column[int64], `SELECT format FROM migration`)
	switch {
	case hasState(err, undefinedTable):
		return Migration{}, ErrNotFound
	case err != nil:
		return Migration{}, err
	case format != migrationFormat:
		return Migration{}, fmt.Errorf("the database's unfinished migration has format %d, and this program knows only %d; finish it with the Haul that began it", format, migrationFormat)
	}
	return one(c.reader(ctx), func(rows *sql.Rows) (m Migration, err error) {
		err = rows.Scan(&m.Source, &m.Storage, &m.Marker)
		return m, err
	}, `SELECT source, storage, marker FROM migration`)
}

// BeginMigration records a migration that has copied nothing yet, in place of any other.
func (c *Catalog) BeginMigration(ctx context.Context, m Migration) error {
	return c.write(ctx, func(q querier) error {
		err := q.exec(`DROP TABLE IF EXISTS migration, migration_copies; DELETE FROM notes;
			CREATE TABLE migration (format BIGINT NOT NULL, source TEXT NOT NULL, storage TEXT NOT NULL, marker TEXT NOT NULL);
			CREATE TABLE migration_copies (content TEXT PRIMARY KEY, copy_of TEXT NOT NULL, ranges TEXT NOT NULL,
				verified BIGINT NOT NULL, damaged BOOLEAN NOT NULL, done BOOLEAN NOT NULL)`)
		if err != nil {
			return err
		}
		return q.exec(`INSERT INTO migration VALUES ($1, $2, $3, $4)`, migrationFormat, m.Source, m.Storage, m.Marker)
	})
}

// Copies returns the record of those contents that have one.
func (c *Catalog) Copies(ctx context.Context, contents []string) (map[string]Copy, error) {
	copies := map[string]Copy{}
	return copies, c.reader(ctx).each(`SELECT content, copy_of, ranges, verified, damaged, done FROM migration_copies WHERE content = ANY($1)`,
		[]any{contents}, func(rows *sql.Rows) error {
			var cp Copy
			var set []byte
			err := rows.Scan(&cp.Content, &cp.Of, &set, &cp.Verified, &cp.Damaged, &cp.Done)
			if err == nil {
				err = cp.Ranges.UnmarshalJSON(set)
			}
			copies[cp.Content] = cp
			return err
		})
}

// CopiedKeys returns up to limit keys of the contents that have a record, from after the key after.
func (c *Catalog) CopiedKeys(ctx context.Context, after string, limit int) ([]string, error) {
	return all(c.reader(ctx), column[string], `SELECT content FROM migration_copies WHERE content > $1 ORDER BY content LIMIT $2`, after, limit)
}

// SaveCopy records a copy together with changes to its notes, as in a [Checkpoint]. One that is done has no notes.
func (c *Catalog) SaveCopy(ctx context.Context, cp Copy, notes map[string]string) error {
	return c.write(ctx, func(q querier) error {
		err := q.exec(`INSERT INTO migration_copies VALUES ($1, $2, $3, $4, $5, $6)
			ON CONFLICT (content) DO UPDATE SET copy_of = $2, ranges = $3, verified = $4, damaged = $5, done = $6`,
			cp.Content, cp.Of, cp.Ranges.String(), cp.Verified, cp.Damaged, cp.Done)
		if err != nil {
			return err
		} else if cp.Done {
			return q.exec(`DELETE FROM notes WHERE content = $1`, cp.Content)
		}
		for name, value := range notes {
			if value == "" {
				err = q.exec(`DELETE FROM notes WHERE content = $1 AND name = $2`, cp.Content, name)
			} else {
				err = q.exec(`INSERT INTO notes (content, name, value) VALUES ($1, $2, $3)
					ON CONFLICT (content, name) DO UPDATE SET value = excluded.value`, cp.Content, name, value)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// ForgetCopy deletes the record of a content.
func (c *Catalog) ForgetCopy(ctx context.Context, content string) error {
	return c.write(ctx, func(q querier) error {
		return q.exec(`WITH noted AS (DELETE FROM notes WHERE content = $1) DELETE FROM migration_copies WHERE content = $1`, content)
	})
}
