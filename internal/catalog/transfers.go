package catalog

import (
	"context"
	"database/sql"
	"errors"
	"io"
	"math"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
)

// A Transfer is the record of an upload or a download.
type Transfer struct {
	ID        string
	Direction string
	// Owner is the credential that began it, and Account the token behind that.
	Owner, Account string
	// Reserved is what an upload counts towards quotas.
	Reserved int64
	Name     string
	Key      string
	// Resumable is false if the sender cannot come back to the transfer.
	Resumable bool
	Size      int64
	MTime     time.Time
	// Lifetime, unless 0, is how long the file that an upload becomes is kept.
	Lifetime   time.Duration
	Executable bool
	// Keep, unless 0, is how many of the name's newest versions an upload's commit leaves.
	Keep int64
	// Annotation is whatever a door keeps with the transfer.
	Annotation string
	// File is what a download reads, or what a finished upload became.
	File    string
	Content string
	// Ranges are durable at the receiving end.
	Ranges   ranges.Set
	Finished bool
	Created  time.Time
	Updated  time.Time

	// Stake is not part of the record. Unless it is empty, it is the stake under which
	// this server changes the upload, and a change fails with ErrFenced if that is gone.
	Stake string
}

// Missing returns the ranges that the transfer lacks.
func (t Transfer) Missing() ranges.Set {
	if t.Size == control.UnknownSize {
		return t.Ranges.Gaps(ranges.Range{End: control.MaxOffset})
	}
	return t.Ranges.Gaps(ranges.Range{End: t.Size})
}

const (
	transferColumns = `id, direction, owner, name, resume_key, resumable, size, mtime, mtime_ns, file, content, ranges, finished, created, updated,
		account, reserved, lifetime, annotation, executable, keep`
	selectTransfers = `SELECT ` + transferColumns + ` FROM transfers `
)

func scanTransfer(rows *sql.Rows) (t Transfer, err error) {
	var seconds, nanos sql.NullInt64
	var set []byte
	var lifetime int64
	err = rows.Scan(&t.ID, &t.Direction, &t.Owner, &t.Name, &t.Key, &t.Resumable, &t.Size, &seconds, &nanos,
		&t.File, &t.Content, &set, &t.Finished, moment{&t.Created}, moment{&t.Updated},
		&t.Account, &t.Reserved, &lifetime, &t.Annotation, &t.Executable, &t.Keep)
	if err != nil {
		return t, err
	}
	t.Lifetime = time.Duration(lifetime) * time.Millisecond
	if seconds.Valid {
		t.MTime = time.Unix(seconds.Int64, nanos.Int64).UTC()
	}
	return t, t.Ranges.UnmarshalJSON(set)
}

func (t Transfer) mtimeSeconds() sql.NullInt64 {
	return sql.NullInt64{Int64: t.MTime.Unix(), Valid: !t.MTime.IsZero()}
}

// isDropped reports whether an upload comes through a drop.
func (t Transfer) isDropped() bool { return t.Owner != t.Account }

// CreateTransfer records t, and returns it as recorded.
// An upload reserves its size, or fails with a [*QuotaError].
// If the owner has maxOpen unfinished transfers in its direction, the error is ErrTooMany.
func (c *Catalog) CreateTransfer(ctx context.Context, t Transfer, maxOpen int) (Transfer, error) {
	t.Created = now()
	t.Updated = t.Created
	write := c.write
	if t.Direction == control.Download { // it touches no quota
		write = c.writeApart
	}
	err := write(ctx, func(q querier) (err error) {
		t.Reserved = 0
		if open, err := one(q, column[int], `SELECT COUNT(*) FROM transfers WHERE owner = $1 AND NOT finished AND direction = $2`, t.Owner, t.Direction); err != nil {
			return err
		} else if open >= maxOpen {
			return ErrTooMany
		}
		if t.Direction == control.Upload {
			if t.Reserved, err = reserve(q, t, max(t.Size, 0), max(t.Size, 0), 1); err != nil {
				return err
			}
		}
		if t.Stake != "" {
			if err := c.insertStake(q, t.ID, t.Stake); err != nil {
				return err
			}
		}
		return q.exec(`INSERT INTO transfers (`+transferColumns+`)
			VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18, $19, $20, $21)`,
			t.ID, t.Direction, t.Owner, t.Name, t.Key, t.Resumable, t.Size, t.mtimeSeconds(), t.MTime.Nanosecond(),
			t.File, t.Content, t.Ranges.String(), t.Finished, millis(t.Created), millis(t.Updated),
			t.Account, t.Reserved, t.Lifetime.Milliseconds(), t.Annotation, t.Executable, t.Keep)
	})
	return t, err
}

// Transfer returns a transfer by its id, finished or not.
func (c *Catalog) Transfer(ctx context.Context, id string) (Transfer, error) {
	return one(c.reader(ctx), scanTransfer, selectTransfers+`WHERE id = $1`, id)
}

// Resumable returns the unfinished transfers with like's direction, owner, name and key, newest first.
func (c *Catalog) Resumable(ctx context.Context, like Transfer) ([]Transfer, error) {
	return all(c.reader(ctx), scanTransfer, selectTransfers+`
		WHERE name = $1 AND owner = $2 AND NOT finished AND resumable AND direction = $3 AND resume_key = $4 ORDER BY updated DESC`,
		like.Name, like.Owner, like.Direction, like.Key)
}

// Uploads returns up to limit unfinished uploads of a name, newest first.
func (c *Catalog) Uploads(ctx context.Context, name string, limit int) ([]Transfer, error) {
	return all(c.reader(ctx), scanTransfer, selectTransfers+`WHERE name = $1 AND NOT finished AND direction = $2 ORDER BY updated DESC LIMIT $3`,
		name, control.Upload, limit)
}

// ChangedTransfers returns up to limit unfinished transfers that changed at or after a time.
func (c *Catalog) ChangedTransfers(ctx context.Context, since time.Time, limit int) ([]Transfer, error) {
	return all(c.reader(ctx), scanTransfer, selectTransfers+`WHERE updated >= $1 AND NOT finished ORDER BY updated LIMIT $2`, millis(since), limit)
}

// Transfers returns up to limit unfinished transfers whose ids come after the id after: those of one
// owner, or of all if owner is empty. It stops early if their ranges take much memory, and then more is true.
func (c *Catalog) Transfers(ctx context.Context, owner, after string, limit int) (list []Transfer, more bool, err error) {
	const maxRanges = 1 << 15
	query := selectTransfers + `WHERE owner = $3 AND NOT finished AND id > $1 ORDER BY id LIMIT $2`
	if owner == "" {
		query = selectTransfers + `WHERE id IN (SELECT id FROM transfers WHERE $3 = '' AND NOT finished AND id || '' > $1 ORDER BY id || '' LIMIT $2) ORDER BY id`
	}
	count := 0
	_, err = all(c.reader(ctx), func(rows *sql.Rows) (none struct{}, err error) {
		if more = count > maxRanges; more {
			return none, io.EOF
		}
		t, err := scanTransfer(rows)
		list, count = append(list, t), count+t.Ranges.Count()
		return none, err
	}, query, after, limit, owner)
	if more {
		err = nil
	}
	return list, more, err
}

// A Checkpoint is the progress of an upload.
type Checkpoint struct {
	// Ranges replace the recorded ones or, under a stake, add to them.
	Ranges ranges.Set
	// Values add to the recorded block values, by block index.
	Values map[int64]blockhash.Value
	// Notes change the backend's notes. An empty value deletes its note.
	Notes map[string]string
}

// Checkpoint records the progress of the unfinished upload t, and returns all its ranges.
func (c *Catalog) Checkpoint(ctx context.Context, t Transfer, cp Checkpoint) (ranges.Set, error) {
	err := c.writeApart(ctx, func(q querier) error {
		err := lockUpload(q, t.ID, t.Stake)
		if err == nil && t.Stake != "" {
			t.Ranges, err = recordedRanges(q, t.ID)
			cp.Ranges = cp.Ranges.Union(t.Ranges)
		}
		if err == nil {
			err = q.exec(`UPDATE transfers SET ranges = $2 WHERE id = $1`, t.ID, cp.Ranges.String())
		}
		if err != nil {
			return err
		}
		for name, value := range cp.Notes {
			if value == "" {
				err = q.exec(`DELETE FROM notes WHERE content = $1 AND name = $2`, t.Content, name)
			} else {
				err = q.exec(`INSERT INTO notes (content, name, value) VALUES ($1, $2, $3)
					ON CONFLICT (content, name) DO UPDATE SET value = excluded.value`, t.Content, name, value)
			}
			if err != nil {
				return err
			}
		}
		return recordValues(q, t.Content, cp.Values)
	})
	return cp.Ranges, err
}

// ReviseUpload records t's size, ranges and what it says of its file, if it is unfinished.
func (c *Catalog) ReviseUpload(ctx context.Context, t Transfer) error {
	return c.writeApart(ctx, func(q querier) error {
		if err := lockUpload(q, t.ID, t.Stake); err != nil {
			return err
		}
		return q.exec(`UPDATE transfers SET size = $2, mtime = $3, mtime_ns = $4, ranges = $5, lifetime = $6, annotation = $7,
			executable = $8, keep = $9 WHERE id = $1`,
			t.ID, t.Size, t.mtimeSeconds(), t.MTime.Nanosecond(), t.Ranges.String(), t.Lifetime.Milliseconds(), t.Annotation, t.Executable, t.Keep)
	})
}

// Notes returns what the backend noted about an upload's content.
func (c *Catalog) Notes(ctx context.Context, content string) (map[string]string, error) {
	notes := map[string]string{}
	_, err := all(c.reader(ctx), func(rows *sql.Rows) (none struct{}, err error) {
		var name, value string
		err = rows.Scan(&name, &value)
		notes[name] = value
		return none, err
	}, `SELECT name, value FROM notes WHERE content = $1`, content)
	return notes, err
}

// ReviseDownload replaces a download's ranges with what revise makes of it.
// A download is finished while it lacks nothing.
func (c *Catalog) ReviseDownload(ctx context.Context, id string, revise func(Transfer) (ranges.Set, error)) (t Transfer, err error) {
	err = c.writeApart(ctx, func(q querier) error {
		if t, err = one(q, scanTransfer, `UPDATE transfers SET updated = $2 WHERE id = $1 RETURNING `+transferColumns, id, millis(now())); err != nil {
			return err
		}
		if t.Ranges, err = revise(t); err != nil {
			return err
		}
		t.Finished = t.Missing().Empty()
		return q.exec(`UPDATE transfers SET ranges = $2, finished = $3 WHERE id = $1`, id, t.Ranges.String(), t.Finished)
	})
	return t, err
}

// DeleteTransfer deletes a transfer, and moves what an unfinished upload had stored to the trash.
func (c *Catalog) DeleteTransfer(ctx context.Context, id string) error {
	return c.DeleteIdleTransfer(ctx, id, time.UnixMilli(math.MaxInt64))
}

// DeleteIdleTransfer is DeleteTransfer for one that has not changed after the given time.
func (c *Catalog) DeleteIdleTransfer(ctx context.Context, id string, since time.Time) error {
	return c.write(ctx, func(q querier) error {
		t, err := one(q, scanTransfer, `DELETE FROM transfers WHERE id = $1 AND updated <= $2 RETURNING `+transferColumns, id, millis(since))
		if err != nil || t.Finished || t.Direction != control.Upload {
			return err
		}
		if err := errors.Join(charge(q, t, -t.Reserved, -1), deleteStakes(q, id)); err != nil {
			return err
		}
		return discardContent(q, t.Content)
	})
}
