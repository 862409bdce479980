package catalog

import (
	"context"
	"errors"
	"time"

	"github.com/haul/haul/internal/blockhash"
)

// ErrTooLate says that pending content was given up before it was published.
var ErrTooLate = errors.New("the content was not published in time")

// AddPending records keys under which content may be written. It is deleted
// again after DropPending or ExpirePending, unless PublishPending comes first.
func (c *Catalog) AddPending(ctx context.Context, keys []string) error {
	return c.write(ctx, func(q querier) error {
		for _, key := range keys {
			if err := q.exec(`INSERT INTO trash (content, pending) VALUES ($1, $2)`, key, millis(now())); err != nil {
				return err
			}
		}
		return nil
	})
}

// PublishPending adds pending content of one block as the newest version of its name,
// as if the upload like had sent it.
func (c *Catalog) PublishPending(ctx context.Context, like Transfer, digest blockhash.Value) (f File, err error) {
	err = c.write(ctx, func(q querier) error {
		if err := q.update(`DELETE FROM trash WHERE content = $1 AND pending > 0`, like.Content); errors.Is(err, ErrNotFound) {
			return ErrTooLate
		} else if err != nil {
			return err
		}
		if err := c.member.checkOvertaken(q, like); err != nil {
			return err
		}
		if _, err := reserve(q, like, like.Size, like.Size, 1); err != nil {
			return err
		}
		if f, err = insertFile(q, like, digest.String()); err != nil {
			return err
		}
		return mend(q, f)
	})
	return f, err
}

// DropPending moves content to the trash proper, if it is still pending.
func (c *Catalog) DropPending(ctx context.Context, key string) error {
	return c.write(ctx, func(q querier) error { return q.exec(`UPDATE trash SET pending = 0 WHERE content = $1`, key) })
}

// ExpirePending is DropPending for all that has been pending since before the given time.
func (c *Catalog) ExpirePending(ctx context.Context, before time.Time) error {
	return c.write(ctx, func(q querier) error {
		return q.exec(`UPDATE trash SET pending = 0 WHERE pending > 0 AND pending < $1`, millis(before))
	})
}
