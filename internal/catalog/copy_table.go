package catalog

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
)

// freeText is the columns that may hold whatever a client sent, even what PostgreSQL cannot store.
var freeText = []string{"label", "resume_key", "annotation"}

// A table reads the rows of either database as the same Go values.
type table struct {
	name           string
	columns, types []string
}

// copyTable copies the rows of a table, and then reads both sides again to compare them.
func copyTable(ctx context.Context, target *sql.Conn, source *sql.DB, name string) error {
	t, err := describeTable(ctx, target, name)
	if err != nil {
		return err
	}
	if err := t.load(ctx, target, source); err != nil {
		return err
	}
	want, err := t.sum(source.QueryContext(ctx, t.query()))
	if err != nil {
		return err
	}
	got, err := t.sum(target.QueryContext(ctx, t.query()))
	if err == nil && got != want {
		return fmt.Errorf("its %d rows differ from the source's %d", got.rows, want.rows)
	}
	return err
}

func describeTable(ctx context.Context, conn *sql.Conn, name string) (table, error) {
	t := table{name: name}
	err := unhurried{ctx, conn}.each(`SELECT attname::text, atttypid::regtype::text FROM pg_attribute
		WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped ORDER BY attnum`, []any{name}, func(rows *sql.Rows) error {
		var column, kind string
		err := rows.Scan(&column, &kind)
		t.columns, t.types = append(t.columns, column), append(t.types, kind)
		return err
	})
	return t, err
}

func (t table) query() string { return `SELECT ` + strings.Join(t.columns, ", ") + ` FROM ` + t.name }

func (t table) load(ctx context.Context, target *sql.Conn, source *sql.DB) error {
	rows, err := source.QueryContext(ctx, t.query()) //nolint:rowserrcheck // the copy's row function does
	if err != nil {
		return err
	}
	defer rows.Close()
	return target.Raw(func(conn any) error {
		_, err := conn.(*stdlib.Conn).Conn().CopyFrom(ctx, pgx.Identifier{t.name}, t.columns, pgx.CopyFromFunc(func() ([]any, error) {
			if !rows.Next() {
				return nil, rows.Err()
			}
			return t.scan(rows)
		}))
		return err
	})
}

// scan returns a row's values, each nil or of the Go type for its column.
func (t table) scan(rows *sql.Rows) ([]any, error) {
	values, cells := make([]any, len(t.columns)), make([]any, len(t.columns))
	for i, kind := range t.types {
		switch kind {
		case "text":
			cells[i] = cell[string]{&values[i]}
		case "bigint":
			cells[i] = cell[int64]{&values[i]}
		case "boolean":
			cells[i] = cell[bool]{&values[i]}
		case "bytea":
			cells[i] = cell[[]byte]{&values[i]}
		default:
			return nil, errors.New("the column " + t.columns[i] + " has the unknown type " + kind)
		}
	}
	if err := rows.Scan(cells...); err != nil {
		return nil, err
	}
	for i, value := range values {
		if unstorable(value) && slices.Contains(freeText, t.columns[i]) {
			values[i] = strings.ReplaceAll(strings.ToValidUTF8(value.(string), "\uFFFD"), "\x00", "\uFFFD")
		}
	}
	return values, nil
}

// A cell scans a T into value, and leaves that nil for NULL.
type cell[T any] struct{ value *any }

func (c cell[T]) Scan(src any) error {
	var found sql.Null[T]
	err := found.Scan(src)
	if found.Valid {
		*c.value = found.V
	}
	return err
}

// A tableSum adds up the hashes of rows, so that it does not depend on their order, which the databases do not agree on.
type tableSum struct {
	rows   int64
	hashes [sha256.Size / 8]uint64
}

func (t table) sum(rows *sql.Rows, err error) (tableSum, error) {
	var sum tableSum
	if err != nil {
		return sum, err
	}
	var text []byte
	err = scanEach(rows, func(rows *sql.Rows) error {
		values, err := t.scan(rows)
		text = text[:0]
		for _, value := range values {
			switch value.(type) {
			case string, []byte:
				text = fmt.Appendf(text, "x%x,", value)
			default:
				text = fmt.Appendf(text, "%v,", value)
			}
		}
		hash := sha256.Sum256(text)
		for i := range sum.hashes {
			sum.hashes[i] += binary.LittleEndian.Uint64(hash[8*i:])
		}
		sum.rows++
		return err
	})
	return sum, err
}
