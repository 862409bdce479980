package catalog

import (
	"context"
	"database/sql"
	"errors"
	"time"
)

// A runner runs statements, on one connection or on any of a pool.
type runner interface {
	run(query string, args []any) (sql.Result, error)
	// each passes the rows of a query to scan, until that fails.
	each(query string, args []any, scan func(*sql.Rows) error) error
}

func scanEach(rows *sql.Rows, scan func(*sql.Rows) error) error {
	defer rows.Close()
	for rows.Next() {
		if err := scan(rows); err != nil {
			return err
		}
	}
	return errors.Join(rows.Err(), rows.Close())
}

// transact runs f on a connection, between start and a commit, and reports whether the transaction is known to have ended.
func transact(conn runner, start string, f func(runner) error) (ended bool, err error) {
	if _, err = conn.run(start, nil); err == nil {
		err = f(conn)
	}
	if err == nil {
		_, err = conn.run(`COMMIT`, nil)
	}
	if err != nil {
		_, failure := conn.run(`ROLLBACK`, nil)
		return failure == nil, err
	}
	return true, nil
}

// A querier runs queries, inside a change or on the pool of readers.
type querier struct {
	runner
	news *news // nil where no event may be added
}

// reader returns a querier that sees every change that has returned. Queries are short, so no context stops them.
func (c *Catalog) reader(context.Context) querier { return querier{runner: c.db.reader()} }

// count runs a statement and returns the number of rows that it changed.
func (q querier) count(query string, args ...any) (int64, error) {
	result, err := q.run(query, args)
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
	var list []T
	err := q.each(query, args, func(rows *sql.Rows) error {
		item, err := scan(rows)
		list = append(list, item)
		return err
	})
	if err != nil {
		return nil, err
	}
	return list, nil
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
