package catalog

import (
	"context"
	"errors"
	"time"
)

// discardContent moves content to the trash, unless a file still refers to it.
func discardContent(q querier, content string) error {
	if _, err := one(q, column[string], `SELECT id FROM files WHERE content = $1 LIMIT 1`, content); !errors.Is(err, ErrNotFound) {
		return err
	}
	for _, query := range []string{
		`DELETE FROM hashes WHERE content = $1`,
		`DELETE FROM damaged WHERE content = $1`,
		`DELETE FROM notes WHERE content = $1`,
		`INSERT INTO trash (content) VALUES ($1) ON CONFLICT DO NOTHING`,
	} {
		if err := q.exec(query, content); err != nil {
			return err
		}
	}
	return nil
}

// Where a query compares or orders by id || '', that keeps the database from walking the
// primary key over all rows, instead of the small index of the rows that can match.

// IdleTransfers returns up to limit unfinished transfers whose ids come after the id after, and
// that last changed before a given time: one for those that can resume, and one for the others.
// Those whose credential has ended count whenever they changed.
func (c *Catalog) IdleTransfers(ctx context.Context, resumable, others time.Time, after string, limit int) ([]Transfer, error) {
	return all(c.reader(ctx), scanTransfer,
		selectTransfers+`WHERE NOT finished AND id || '' > $3
		AND (updated < $1 OR NOT resumable AND updated < $2 OR owner IN (SELECT id FROM credentials WHERE expires <= $5))
		ORDER BY id || '' LIMIT $4`, millis(resumable), millis(others), after, limit, millis(now()))
}

// ForgetFinished deletes up to limit transfers that finished before the given time, and counts them.
func (c *Catalog) ForgetFinished(ctx context.Context, before time.Time, limit int) (n int64, err error) {
	err = c.write(ctx, func(q querier) error {
		n, err = q.count(`DELETE FROM transfers WHERE id IN (SELECT id FROM transfers WHERE updated < $1 AND finished LIMIT $2)`, millis(before), limit)
		return err
	})
	return n, err
}

// ExpireFiles removes up to limit files whose time has come, and counts them.
func (c *Catalog) ExpireFiles(ctx context.Context, limit int) (n int64, err error) {
	err = c.write(ctx, func(q querier) error {
		due, err := all(q, scanFile, selectFiles+`WHERE expires > 0 AND expires <= $1 LIMIT $2`, millis(now()), limit)
		n = int64(len(due))
		return errors.Join(err, hide(q, due, ""))
	})
	return n, err
}

// ForgetCredentials deletes up to limit credentials that ended before the given time, and counts them.
// It also deletes the tickets that have expired.
func (c *Catalog) ForgetCredentials(ctx context.Context, before time.Time, limit int) (n int64, err error) {
	err = c.write(ctx, func(q querier) error {
		ids, err := all(q, column[string], `SELECT id FROM credentials WHERE expires < $1 LIMIT $2`, millis(before), limit)
		for _, id := range ids {
			err = errors.Join(err, q.exec(`DELETE FROM tallies WHERE link = $1`, id), q.exec(`DELETE FROM credentials WHERE id = $1`, id))
		}
		n = int64(len(ids))
		return errors.Join(err, q.exec(`DELETE FROM tickets WHERE expires < $1`, millis(now())))
	})
	return n, err
}

// ForgetEvents deletes up to limit of the oldest events if they came before the given time, and counts them.
// The newest stays, so that numbers never repeat.
func (c *Catalog) ForgetEvents(ctx context.Context, before time.Time, limit int) (n int64, err error) {
	err = c.write(ctx, func(q querier) error {
		n, err = q.count(`DELETE FROM events WHERE number < (SELECT MAX(number) FROM events) AND number <= (
			SELECT MAX(number) FROM (SELECT number, created FROM events ORDER BY number LIMIT $2) AS oldest WHERE created < $1)`, millis(before), limit)
		return err
	})
	return n, err
}

// GoneFiles returns up to limit removed files that no unfinished download
// has touched since the given time, and whose ids come after the id after.
func (c *Catalog) GoneFiles(ctx context.Context, idleSince time.Time, after string, limit int) ([]File, error) {
	return all(c.reader(ctx), scanFile, selectFiles+`
		WHERE expires = 0 AND id || '' > $1 AND NOT EXISTS (SELECT 1 FROM transfers WHERE file = f.id AND NOT finished AND updated > $2)
		ORDER BY id || '' LIMIT $3`, after, millis(idleSince), limit)
}

// PurgeFiles deletes files and their unfinished downloads, and moves their content to the trash.
// It leaves those that a server has pinned.
func (c *Catalog) PurgeFiles(ctx context.Context, files []File) error {
	return c.write(ctx, func(q querier) error {
		for _, f := range files {
			if n, err := q.count(`DELETE FROM files WHERE id = $1 AND NOT EXISTS (SELECT 1 FROM claims WHERE file = $1)`, f.ID); err != nil {
				return err
			} else if n == 0 {
				continue
			}
			if err := q.exec(`DELETE FROM transfers WHERE file = $1 AND NOT finished`, f.ID); err != nil {
				return err
			}
			if err := discardContent(q, f.Content); err != nil {
				return err
			}
		}
		return nil
	})
}

// Trash returns up to limit keys of content to delete that come after the key after.
func (c *Catalog) Trash(ctx context.Context, after string, limit int) ([]string, error) {
	return all(c.reader(ctx), column[string], `SELECT content FROM trash WHERE content > $1 AND pending = 0 ORDER BY content LIMIT $2`, after, limit)
}

// ForgetTrash records that the content under keys is deleted.
func (c *Catalog) ForgetTrash(ctx context.Context, keys []string) error {
	return c.write(ctx, func(q querier) error {
		for _, key := range keys {
			if err := q.exec(`DELETE FROM trash WHERE content = $1`, key); err != nil {
				return err
			}
		}
		return nil
	})
}
