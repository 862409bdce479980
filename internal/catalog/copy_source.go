package catalog

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
)

// needed selects the files whose content may still be read: those that are not removed, and those being downloaded.
const needed = ` (expires IS NULL OR expires <> 0 OR EXISTS (SELECT 1 FROM transfers WHERE file = f.id AND NOT finished)) `

// A Content is the bytes that one or more files share.
type Content struct {
	Key    string
	Size   int64
	BLAKE3 string
}

// NeededContents returns up to limit contents that may still be read, and whose keys come after the key after.
func (c *Catalog) NeededContents(ctx context.Context, after string, limit int) ([]Content, error) {
	return all(c.reader(ctx), func(rows *sql.Rows) (found Content, err error) {
		err = rows.Scan(&found.Key, &found.Size, &found.BLAKE3)
		return found, err
	}, `SELECT content, MIN(size), MIN(blake3) FROM files f WHERE content > $1 AND`+needed+`GROUP BY content ORDER BY content LIMIT $2`, after, limit)
}

// NeededBytes adds up the sizes of all NeededContents.
func (c *Catalog) NeededBytes(ctx context.Context) (int64, error) {
	return one(c.reader(ctx), column[int64], `SELECT COALESCE(SUM(size), 0) FROM (SELECT MIN(size) AS size FROM files f WHERE`+needed+`GROUP BY content) AS sizes`)
}

// Needs reports whether a key is among the NeededContents.
func (c *Catalog) Needs(ctx context.Context, content string) (bool, error) {
	return one(c.reader(ctx), column[bool], `SELECT EXISTS (SELECT 1 FROM files f WHERE content = $1 AND`+needed+`)`, content)
}

// FilesWithContent returns the visible files that share a content.
func (c *Catalog) FilesWithContent(ctx context.Context, content string) ([]File, error) {
	return all(c.reader(ctx), scanFile, selectFiles+`WHERE content = $2 AND`+visible+`ORDER BY name, version`, millis(now()), content)
}

// Identity tells installations apart by their first token, which keeps its row when its secret is replaced.
// It is empty if no server has made one.
func (c *Catalog) Identity(ctx context.Context) (string, error) {
	identity, err := one(c.reader(ctx), func(rows *sql.Rows) (string, error) {
		var id string
		var created int64
		err := rows.Scan(&id, &created)
		return fmt.Sprint(id, "@", created), err
	}, `SELECT id, created FROM credentials ORDER BY created, id LIMIT 1`)
	if errors.Is(err, ErrNotFound) {
		return "", nil
	}
	return identity, err
}
