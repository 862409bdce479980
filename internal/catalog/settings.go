package catalog

import (
	"context"
	"errors"
)

// Setting returns a fact about the installation, or "" if it was never set.
func (c *Catalog) Setting(ctx context.Context, name string) (string, error) {
	value, err := one(c.reader(ctx), column[string], `SELECT value FROM settings WHERE name = $1`, name)
	if errors.Is(err, ErrNotFound) {
		return "", nil
	}
	return value, err
}

// SetSetting records a fact about the installation.
func (c *Catalog) SetSetting(ctx context.Context, name, value string) error {
	return c.write(ctx, func(q querier) error {
		return q.exec(`INSERT INTO settings (name, value) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET value = excluded.value`, name, value)
	})
}

// SampleFile returns some file that is not empty, or ErrNotFound.
func (c *Catalog) SampleFile(ctx context.Context) (File, error) {
	return one(c.reader(ctx), scanFile, selectFiles+`WHERE size > 0 AND`+visible+`LIMIT 1`, millis(now()))
}
