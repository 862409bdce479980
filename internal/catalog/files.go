package catalog

import (
	"context"
	"database/sql"
	"errors"
	"strconv"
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
	// Owner is the credential that stored it, and Account the token whose quota it counts towards.
	Owner, Account string
}

// Gone reports whether the file is removed or expired. Downloads under way may still read it.
func (f File) Gone() bool { return !f.Expires.IsZero() && !f.Expires.After(time.Now()) }

const (
	fileColumns = `id, name, version, content, size, blake3, mtime, mtime_ns, owner, account, created, expires, executable`
	selectFiles = `SELECT ` + fileColumns + `, content IN (SELECT content FROM damaged) FROM files f `
	// visible needs the present time as $1.
	visible = ` (expires IS NULL OR expires > $1) `
)

func scanFile(rows *sql.Rows) (f File, err error) {
	var seconds, nanos int64
	err = rows.Scan(&f.ID, &f.Name, &f.Version, &f.Content, &f.Size, &f.BLAKE3, &seconds, &nanos,
		&f.Owner, &f.Account, moment{&f.Created}, moment{&f.Expires}, &f.Executable, &f.Damaged)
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

// Version returns one version of exactly this name.
func (c *Catalog) Version(ctx context.Context, name string, version int64) (File, error) {
	return one(c.reader(ctx), scanFile, selectFiles+`WHERE name = $2 AND version = $3 AND`+visible, millis(now()), name, version)
}

// FileWithContent returns the first file that was made of a content.
func (c *Catalog) FileWithContent(ctx context.Context, content string) (File, error) {
	return one(c.reader(ctx), scanFile, selectFiles+`WHERE content = $2 AND`+visible+`ORDER BY created LIMIT 1`, millis(now()), content)
}

// Versions is like Files for every version, oldest first, from after the one given.
func (c *Catalog) Versions(ctx context.Context, prefix, afterName string, afterVersion int64, limit int) ([]File, error) {
	return all(c.reader(ctx), scanFile, selectFiles+`WHERE name >= $2 AND name < $3 AND (name <> $4 OR version > $5) AND`+visible+`
		ORDER BY name, version LIMIT $6`, millis(now()), max(prefix, afterName), pastPrefix(prefix), afterName, afterVersion, limit)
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
	return all(c.reader(ctx), scanFile, selectFiles+`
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
	// Stake is as in [Transfer].
	Stake  string
	Size   int64
	Digest blockhash.Value
	// Values are the block values that no checkpoint has recorded.
	Values map[int64]blockhash.Value
}

// Publish adds the upload's file as the newest version of its name, and finishes the transfer.
// Its content also replaces damaged content that should have had the same bytes.
func (c *Catalog) Publish(ctx context.Context, p Publication) (f File, err error) {
	err = c.write(ctx, func(q querier) error {
		if err := lockUpload(q, p.Transfer, p.Stake); err != nil {
			return err
		}
		t, err := one(q, scanTransfer, selectTransfers+`WHERE id = $1`, p.Transfer)
		if err == nil && !t.Resumable {
			err = c.member.checkOvertaken(q, t)
		}
		if err != nil {
			return err
		}
		if err := charge(q, t, p.Size-t.Reserved, 0); err != nil {
			return err
		}
		t.Size = p.Size
		if f, err = insertFile(q, t, p.Digest.String()); err != nil {
			return err
		}
		if blockhash.Count(p.Size) > 1 {
			if err := recordValues(q, t.Content, p.Values); err != nil {
				return err
			}
		}
		if err := errors.Join(mend(q, f), deleteStakes(q, t.ID), q.exec(`DELETE FROM notes WHERE content = $1`, t.Content)); err != nil {
			return err
		}
		return q.exec(`UPDATE transfers SET finished = TRUE, reserved = 0, file = $2, updated = $3 WHERE id = $1`, t.ID, f.ID, millis(f.Created))
	})
	return f, err
}

// Republish adds a version that shares the content of the file with the id from,
// as if the upload like had sent the same bytes again.
func (c *Catalog) Republish(ctx context.Context, from string, like Transfer) (f File, err error) {
	err = c.write(ctx, func(q querier) error {
		source, err := one(q, scanFile, selectFiles+`WHERE id = $2 AND`+visible, millis(now()), from)
		if err != nil {
			return err
		}
		like.Content, like.Size = source.Content, source.Size
		if _, err := reserve(q, like, like.Size, like.Size, 1); err != nil {
			return err
		}
		f, err = insertFile(q, like, source.BLAKE3)
		return err
	})
	return f, err
}

// insertFile stores the result of an upload as the next version of its name.
func insertFile(q querier, t Transfer, digest string) (f File, err error) {
	f = File{Content: t.Content, Owner: t.Owner, Account: t.Account, File: control.File{
		ID: NewID(), Name: t.Name, Size: t.Size, BLAKE3: digest, MTime: t.MTime, Created: now(), Executable: t.Executable,
	}}
	if f.MTime.IsZero() {
		f.MTime = f.Created
	}
	if t.Lifetime > 0 {
		f.Expires = f.Created.Add(t.Lifetime)
	}
	for n := 2; ; n++ {
		f.Version, err = one(q, column[int64], `SELECT COALESCE(MAX(version), 0) + 1 FROM files WHERE name = $1`, f.Name)
		if err != nil {
			return f, err
		} else if f.Version == 1 || !t.isDropped() {
			break
		}
		// What comes through a drop never takes the place of another file.
		mark := strconv.Itoa(n)
		if n > 20 {
			mark = NewID()[:8]
		}
		f.Name = names.Marked(t.Name, mark)
	}
	composed := sql.NullString{String: names.Key(f.Name)}
	composed.Valid = composed.String != f.Name
	err = q.exec(`INSERT INTO files (`+fileColumns+`, composed) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14)`,
		f.ID, f.Name, f.Version, f.Content, f.Size, f.BLAKE3, f.MTime.Unix(), f.MTime.Nanosecond(),
		f.Owner, f.Account, millis(f.Created), millis(f.Expires), f.Executable, composed)
	if err != nil {
		return f, err
	}
	return f, errors.Join(addEvent(q, control.EventStored, f.Owner, f), prune(q, f.Name, t.Keep, f.Owner))
}

// prune removes all but the newest keep versions of a name, unless keep is 0.
func prune(q querier, name string, keep int64, by string) error {
	if keep == 0 {
		return nil
	}
	older, err := all(q, scanFile, selectFiles+`WHERE name = $2 AND`+visible+`AND version <= (
		SELECT version FROM files WHERE name = $2 AND`+visible+`ORDER BY version DESC LIMIT 1 OFFSET $3) ORDER BY version`, millis(now()), name, keep)
	return errors.Join(err, hide(q, older, by))
}

// Prune removes all but the newest keep versions of a name, on behalf of the credential by.
func (c *Catalog) Prune(ctx context.Context, name string, keep int64, by string) error {
	return c.write(ctx, func(q querier) error { return prune(q, name, keep, by) })
}

// RemoveName hides every version of a name on behalf of the credential by, and returns them.
func (c *Catalog) RemoveName(ctx context.Context, name, by string) ([]File, error) {
	return c.remove(ctx, `name = $2`, name, by)
}

// RemoveFile is RemoveName for one version.
func (c *Catalog) RemoveFile(ctx context.Context, id, by string) ([]File, error) {
	return c.remove(ctx, `id = $2`, id, by)
}

func (c *Catalog) remove(ctx context.Context, where, value, by string) (removed []File, err error) {
	err = c.write(ctx, func(q querier) error {
		removed, err = all(q, scanFile, selectFiles+`WHERE `+where+` AND`+visible+`ORDER BY version DESC`, millis(now()), value)
		if err == nil && len(removed) == 0 {
			return ErrNotFound
		}
		return errors.Join(err, hide(q, removed, by))
	})
	return removed, err
}

// hide marks files as removed, and gives their sizes back to their accounts.
func hide(q querier, files []File, by string) error {
	for _, f := range files {
		if err := q.exec(`UPDATE files SET expires = 0 WHERE id = $1`, f.ID); err != nil {
			return err
		}
		if err := charge(q, Transfer{Owner: f.Account, Account: f.Account}, -f.Size, 0); err != nil {
			return err
		}
		if err := addEvent(q, control.EventRemoved, by, f); err != nil {
			return err
		}
	}
	return nil
}

// Totals counts the visible files, their bytes, and the unfinished transfers.
func (c *Catalog) Totals(ctx context.Context) (files, bytes, transfers int64, err error) {
	_, err = one(c.reader(ctx), func(rows *sql.Rows) (none struct{}, err error) { return none, rows.Scan(&files, &bytes, &transfers) },
		`SELECT COUNT(*), COALESCE(SUM(size), 0), (SELECT COUNT(*) FROM transfers WHERE NOT finished) FROM files WHERE`+visible, millis(now()))
	return files, bytes, transfers, err
}
