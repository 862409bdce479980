package catalog

import (
	"context"
	"database/sql"
	"errors"
	"sync"
	"time"
)

// statements prepares each query once. Queries are constants, so there are few.
type statements struct {
	db interface {
		PrepareContext(ctx context.Context, query string) (*sql.Stmt, error)
	}
	prepared sync.Map
}

func (s *statements) close() {
	for _, stmt := range s.prepared.Range {
		_ = stmt.(*sql.Stmt).Close()
	}
}

// A querier runs queries, inside a change or on the pool of readers.
type querier struct {
	ctx context.Context
	*statements
	news *news // nil outside a change
}

// reader returns a querier that sees every change that has returned. Queries are short,
// and interrupting one costs the driver a goroutine and its connection, so ctx does not.
func (c *Catalog) reader(ctx context.Context) querier {
	return querier{ctx: context.WithoutCancel(ctx), statements: c.read}
}

func (q querier) prepare(query string) (*sql.Stmt, error) {
	if stmt, ok := q.prepared.Load(query); ok {
		return stmt.(*sql.Stmt), nil
	}
	stmt, err := q.db.PrepareContext(q.ctx, query)
	if err != nil {
		return nil, err
	}
	if first, raced := q.prepared.LoadOrStore(query, stmt); raced {
		return first.(*sql.Stmt), stmt.Close()
	}
	return stmt, nil
}

// count runs a statement and returns the number of rows that it changed.
func (q querier) count(query string, args ...any) (int64, error) {
	stmt, err := q.prepare(query)
	if err != nil {
		return 0, err
	}
	result, err := stmt.ExecContext(q.ctx, args...)
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

func (q querier) exec(query string, args ...any) error {
	_, err := q.count(query, args...)
	return err
}

// update runs a statement that must change a row, or else returns ErrNotFound.
func (q querier) update(query string, args ...any) error {
	n, err := q.count(query, args...)
	if err == nil && n == 0 {
		return ErrNotFound
	}
	return err
}

// all returns each row of a query, as scan reads it.
func all[T any](q querier, scan func(*sql.Rows) (T, error), query string, args ...any) ([]T, error) {
	stmt, err := q.prepare(query)
	if err != nil {
		return nil, err
	}
	rows, err := stmt.QueryContext(q.ctx, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var list []T
	for rows.Next() {
		item, err := scan(rows)
		if err != nil {
			return nil, err
		}
		list = append(list, item)
	}
	return list, errors.Join(rows.Err(), rows.Close())
}

// one returns the first row of a query, or ErrNotFound.
func one[T any](q querier, scan func(*sql.Rows) (T, error), query string, args ...any) (item T, err error) {
	list, err := all(q, scan, query, args...)
	if err != nil {
		return item, err
	} else if len(list) == 0 {
		return item, ErrNotFound
	}
	return list[0], nil
}

// column reads a row of one column.
func column[T any](rows *sql.Rows) (value T, err error) {
	err = rows.Scan(&value)
	return value, err
}

// now returns the present time, as precisely as the catalog keeps it.
func now() time.Time { return time.Now().UTC().Truncate(time.Millisecond) }

// millis stores a time, and the zero time as NULL.
func millis(t time.Time) sql.NullInt64 {
	return sql.NullInt64{Int64: t.UnixMilli(), Valid: !t.IsZero()}
}

// moment scans what millis stored.
type moment struct{ *time.Time }

func (m moment) Scan(src any) error {
	var ms sql.NullInt64
	if err := ms.Scan(src); err != nil || !ms.Valid {
		return err
	}
	*m.Time = time.UnixMilli(ms.Int64).UTC()
	return nil
}
