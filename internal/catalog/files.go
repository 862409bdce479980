package catalog

import (
	"context"
	"database/sql"
	"errors"
	"time"
	"unicode/utf8"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/names"
)

// A File is a stored version of a name.
type File struct {
	control.File
	Content string
	Owner   string
}

// Gone reports whether the file is removed or expired. Downloads under way may still read it.
func (f File) Gone() bool { return !f.Expires.IsZero() && !f.Expires.After(time.Now()) }

const (
	fileColumns = `id, name, version, content, size, blake3, mtime, mtime_ns, owner, created, expires`
	selectFiles = `SELECT ` + fileColumns + ` FROM files `
	// visible needs the present time as $1.
	visible = ` (expires IS NULL OR expires > $1) `
)

func scanFile(rows *sql.Rows) (f File, err error) {
	var seconds, nanos int64
	err = rows.Scan(&f.ID, &f.Name, &f.Version, &f.Content, &f.Size, &f.BLAKE3, &seconds, &nanos,
		&f.Owner, moment{&f.Created}, moment{&f.Expires})
	f.MTime = time.Unix(seconds, nanos).UTC()
	return f, err
}

// File returns a file by its id, even if it is gone.
func (c *Catalog) File(ctx context.Context, id string) (File, error) {
	return one(c.reader(ctx), scanFile, selectFiles+`WHERE id = $1`, id)
}

// Newest returns the newest version of exactly this name.
func (c *Catalog) Newest(ctx context.Context, name string) (File, error) {
	return one(c.reader(ctx), scanFile, selectFiles+`WHERE name = $2 AND`+visible+`ORDER BY version DESC LIMIT 1`, millis(now()), name)
}

// Resolve is like Newest, but falls back to a name that differs only in how accents are composed.
func (c *Catalog) Resolve(ctx context.Context, name string) (File, error) {
	f, err := c.Newest(ctx, name)
	if !errors.Is(err, ErrNotFound) {
		return f, err
	}
	return one(c.reader(ctx), scanFile,
		selectFiles+`WHERE (name = $2 OR composed = $2) AND`+visible+`ORDER BY name, version DESC LIMIT 1`, millis(now()), names.Key(name))
}

// Files returns the newest version of up to limit names that start with prefix
// and come after the name after, in byte order.
func (c *Catalog) Files(ctx context.Context, prefix, after string, limit int) ([]File, error) {
	return all(c.reader(ctx), scanFile, `SELECT `+fileColumns+` FROM files f
		WHERE name >= $2 AND name < $3 AND name <> $4 AND`+visible+`AND NOT EXISTS (
			SELECT 1 FROM files WHERE name = f.name AND version > f.version AND`+visible+`)
		ORDER BY name LIMIT $5`, millis(now()), max(prefix, after), pastPrefix(prefix), after, limit)
}

// pastPrefix returns a text that sorts after every name with the prefix, and before every later one.
func pastPrefix(prefix string) string {
	highest := make([]byte, 0, names.MaxLength+2*utf8.UTFMax)
	for highest = append(highest, prefix...); len(highest) <= names.MaxLength; {
		highest = utf8.AppendRune(highest, utf8.MaxRune)
	}
	return string(highest)
}

// A Publication turns an upload into a file.
type Publication struct {
	Transfer string
	Size     int64
	Digest   blockhash.Value
	// Values are the block values that no checkpoint has recorded.
	Values map[int64]blockhash.Value
}

// Publish adds the upload's file as the newest version of its name, and finishes the transfer.
func (c *Catalog) Publish(ctx context.Context, p Publication) (f File, err error) {
	err = c.write(ctx, func(q querier) error {
		t, err := one(q, scanTransfer, selectTransfers+`WHERE id = $1 AND NOT finished`, p.Transfer)
		if err != nil {
			return err
		}
		f = File{Content: t.Content, Owner: t.Owner, File: control.File{
			ID: NewID(), Name: t.Name, Size: p.Size, BLAKE3: p.Digest.String(), MTime: t.MTime, Created: now(),
		}}
		if err := insertFile(q, &f); err != nil {
			return err
		}
		if blockhash.Count(p.Size) > 1 {
			if err := recordValues(q, t.Content, p.Values); err != nil {
				return err
			}
		}
		if err := q.exec(`DELETE FROM notes WHERE content = $1`, t.Content); err != nil {
			return err
		}
		return q.exec(`UPDATE transfers SET finished = TRUE, file = $2, updated = $3 WHERE id = $1`, t.ID, f.ID, millis(f.Created))
	})
	return f, err
}

// insertFile gives f the next version of its name, and stores it.
func insertFile(q querier, f *File) (err error) {
	if f.MTime.IsZero() {
		f.MTime = f.Created
	}
	f.Version, err = one(q, column[int64], `SELECT COALESCE(MAX(version), 0) + 1 FROM files WHERE name = $1`, f.Name)
	if err != nil {
		return err
	}
	composed := sql.NullString{String: names.Key(f.Name)}
	composed.Valid = composed.String != f.Name
	return q.exec(`INSERT INTO files (`+fileColumns+`, composed) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)`,
		f.ID, f.Name, f.Version, f.Content, f.Size, f.BLAKE3, f.MTime.Unix(), f.MTime.Nanosecond(),
		f.Owner, millis(f.Created), millis(f.Expires), composed)
}

// RemoveName hides every version of a name, and returns them.
func (c *Catalog) RemoveName(ctx context.Context, name string) ([]File, error) {
	return c.remove(ctx, `name = $2`, name)
}

// RemoveFile hides one version, and returns it.
func (c *Catalog) RemoveFile(ctx context.Context, id string) ([]File, error) {
	return c.remove(ctx, `id = $2`, id)
}

func (c *Catalog) remove(ctx context.Context, where, value string) (removed []File, err error) {
	err = c.write(ctx, func(q querier) error {
		at := millis(now())
		if removed, err = all(q, scanFile, selectFiles+`WHERE `+where+` AND`+visible+`ORDER BY version DESC`, at, value); err != nil {
			return err
		}
		return q.update(`UPDATE files SET expires = 0 WHERE `+where+` AND`+visible, at, value)
	})
	return removed, err
}
