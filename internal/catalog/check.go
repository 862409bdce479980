package catalog

import (
	"context"
	"errors"
	"slices"
)

// Integrity returns what SQLite finds wrong with the database's own structure.
func (c *Catalog) Integrity(ctx context.Context) ([]string, error) {
	if c.Shared() { // PostgreSQL has tools of its own
		return nil, nil
	}
	faults, err := all(c.reader(ctx), column[string], `PRAGMA integrity_check`)
	return slices.DeleteFunc(faults, func(line string) bool { return line == "ok" }), err
}

// FilesByContent returns up to limit files, removed ones too, in the order of their content and id, from after the one given.
func (c *Catalog) FilesByContent(ctx context.Context, after File, limit int) ([]File, error) {
	return all(c.reader(ctx), scanFile, selectFiles+`WHERE content >= $1 AND (content <> $1 OR id > $2) ORDER BY content, id LIMIT $3`, after.Content, after.ID, limit)
}

// Accounts reports whether a file or the trash accounts for a key in storage.
func (c *Catalog) Accounts(ctx context.Context, content string) (bool, error) {
	_, err := one(c.reader(ctx), column[string], `SELECT content FROM files WHERE content = $1 UNION ALL SELECT content FROM trash WHERE content = $1 LIMIT 1`, content)
	if errors.Is(err, ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// mend points the files whose content is damaged to that of f, if it has their digest.
func mend(q querier, f File) error {
	broken, err := all(q, column[string], `SELECT content FROM damaged d
		WHERE content <> $1 AND EXISTS (SELECT 1 FROM files WHERE content = d.content AND blake3 = $2 AND size = $3)`, f.Content, f.BLAKE3, f.Size)
	for _, content := range broken {
		err = errors.Join(err, q.exec(`UPDATE files SET content = $1 WHERE content = $2`, f.Content, content), discardContent(q, content))
	}
	return err
}
