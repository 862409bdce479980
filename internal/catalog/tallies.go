package catalog

import (
	"context"
	"database/sql"
	"errors"
)

// A Tally is what a share with a download limit has handed out of one file, or of its zip.
type Tally struct {
	Downloads int64
	// Besides counts the other downloads that gave the same bytes: for a file,
	// those of the zip, and for the zip, those of the file that had the most.
	Besides int64
	// State is the access package's.
	State []byte
}

func readTally(q querier, link, file string) (Tally, error) {
	t, err := one(q, func(rows *sql.Rows) (t Tally, err error) {
		err = rows.Scan(&t.Downloads, &t.State)
		return t, err
	}, `SELECT downloads, state FROM tallies WHERE link = $1 AND file = $2`, link, file)
	if err != nil && !errors.Is(err, ErrNotFound) {
		return t, err
	}
	if file == "" {
		t.Besides, err = one(q, column[int64], `SELECT COALESCE(MAX(downloads), 0) FROM tallies WHERE link = $1 AND file <> ''`, link)
	} else {
		t.Besides, err = one(q, column[int64], `SELECT COALESCE(MAX(downloads), 0) FROM tallies WHERE link = $1 AND file = ''`, link)
	}
	return t, err
}

// Tally returns a share's tally of a file or, if file is empty, of its zip.
func (c *Catalog) Tally(ctx context.Context, link, file string) (Tally, error) {
	return readTally(c.reader(ctx), link, file)
}

// ReviseTally stores what revise makes of a tally, in one step with reading it.
func (c *Catalog) ReviseTally(ctx context.Context, link, file string, revise func(*Tally) error) error {
	return c.write(ctx, func(q querier) error {
		t, err := readTally(q, link, file)
		before := t.Downloads
		if err == nil {
			err = revise(&t)
		}
		if err == nil {
			err = q.exec(`INSERT INTO tallies (link, file, downloads, state) VALUES ($1, $2, $3, $4)
				ON CONFLICT (link, file) DO UPDATE SET downloads = excluded.downloads, state = excluded.state`, link, file, t.Downloads, string(t.State))
		}
		if err != nil || t.Downloads == before {
			return err
		}
		if t, err = readTally(q, link, ""); err != nil {
			return err
		}
		return q.exec(`UPDATE credentials SET downloads = $2 WHERE id = $1`, link, t.Downloads+t.Besides)
	})
}
