package catalog

import (
	"context"
	"database/sql"
	"errors"

	"github.com/haul/haul/api/ranges"
)

// ErrFenced says that another server has taken away the stake under which a change was to be made.
var ErrFenced = errors.New("another server has taken the upload over")

// A Notice is how far a stake is on its way out.
type Notice int

// The notices.
const (
	Staying Notice = iota
	AskedToLeave
	Leaving
)

// A Stake is a server's right to write ranges of an upload. Only a catalog that has been joined has any.
type Stake struct {
	ID     string
	Ranges ranges.Set
	// Beats rises while the server makes progress.
	Beats  int64
	Notice Notice
	// Alive is false if the server has been out of touch for long.
	Alive bool
}

const selectStakes = `SELECT id, ranges, beats, notice, server IN` + aliveServers + `FROM stakes `

func scanStake(rows *sql.Rows) (s Stake, err error) {
	var set []byte
	if err := rows.Scan(&s.ID, &set, &s.Beats, &s.Notice, &s.Alive); err != nil {
		return s, err
	}
	return s, s.Ranges.UnmarshalJSON(set)
}

// Stakes returns the stakes in an upload.
func (c *Catalog) Stakes(ctx context.Context, transfer string) ([]Stake, error) {
	return all(c.reader(ctx), scanStake, selectStakes+`WHERE transfer = $1`, transfer)
}

// OwnStakes returns the notices of this server's stakes, by their ids.
func (c *Catalog) OwnStakes(ctx context.Context) (map[string]Notice, error) {
	notices := map[string]Notice{}
	return notices, c.reader(ctx).each(`SELECT id, notice FROM stakes WHERE server = $1`, []any{c.member.id}, func(rows *sql.Rows) error {
		var id string
		var notice Notice
		err := rows.Scan(&id, &notice)
		notices[id] = notice
		return err
	})
}

// CheckStake returns ErrFenced if a stake is gone.
func (c *Catalog) CheckStake(ctx context.Context, id string) error {
	_, err := one(c.reader(ctx), column[string], `SELECT id FROM stakes WHERE id = $1`, id)
	return fenced(err)
}

func fenced(err error) error {
	if errors.Is(err, ErrNotFound) {
		return ErrFenced
	}
	return err
}

// lockUpload marks an unfinished upload as active, and keeps other servers from changing it or its
// stakes until the end of the change. Unless stake is empty, that must still exist, and gets a beat.
func lockUpload(q querier, id, stake string) error {
	err := q.update(`UPDATE transfers SET updated = $2 WHERE id = $1 AND NOT finished`, id, millis(now()))
	if err == nil && stake != "" {
		err = q.update(`UPDATE stakes SET beats = beats + 1 WHERE id = $1`, stake)
	}
	if stake != "" {
		return fenced(err)
	}
	return err
}

func (c *Catalog) insertStake(q querier, transfer, id string) error {
	return q.exec(`INSERT INTO stakes (id, transfer, server, ranges, beats, notice) VALUES ($1, $2, $3, '[]', 0, 0)`, id, transfer, c.member.id)
}

// AddStake gives this server a stake in an unfinished upload, with no ranges yet.
func (c *Catalog) AddStake(ctx context.Context, transfer, id string) error {
	return c.writeApart(ctx, func(q querier) error {
		if err := lockUpload(q, transfer, ""); err != nil {
			return err
		}
		return c.insertStake(q, transfer, id)
	})
}

// Seize is like AddStake, and fences all others.
func (c *Catalog) Seize(ctx context.Context, transfer, id string) error {
	return c.writeApart(ctx, func(q querier) error {
		if err := lockUpload(q, transfer, ""); err != nil {
			return err
		}
		return errors.Join(deleteStakes(q, transfer), c.insertStake(q, transfer, id))
	})
}

func deleteStakes(q querier, transfer string) error {
	return q.exec(`DELETE FROM stakes WHERE transfer = $1`, transfer)
}

// DropStake deletes a stake, if it is still there.
func (c *Catalog) DropStake(ctx context.Context, id string) error {
	return c.reader(ctx).exec(`DELETE FROM stakes WHERE id = $1`, id)
}

// GiveNotice moves a stake on to a notice, unless it is further or gone.
func (c *Catalog) GiveNotice(ctx context.Context, id string, notice Notice) error {
	return c.reader(ctx).exec(`UPDATE stakes SET notice = $2 WHERE id = $1 AND notice < $2`, id, int64(notice))
}

// Widen adds to the stake t.Stake what choose makes of the ranges that are durable, and of those that other stakes have.
func (c *Catalog) Widen(ctx context.Context, t Transfer, choose func(durable, taken ranges.Set) ranges.Set) error {
	return c.writeApart(ctx, func(q querier) error {
		if err := lockUpload(q, t.ID, t.Stake); err != nil {
			return err
		}
		durable, err := recordedRanges(q, t.ID)
		if err != nil {
			return err
		}
		stakes, err := all(q, scanStake, selectStakes+`WHERE transfer = $1`, t.ID)
		if err != nil {
			return err
		}
		var own, taken ranges.Set
		for _, s := range stakes {
			if s.ID == t.Stake {
				own = s.Ranges
			} else {
				taken = taken.Union(s.Ranges)
			}
		}
		return fenced(q.update(`UPDATE stakes SET ranges = $2 WHERE id = $1`, t.Stake, own.Union(choose(durable, taken)).String()))
	})
}

func recordedRanges(q querier, transfer string) (set ranges.Set, err error) {
	text, err := one(q, column[[]byte], `SELECT ranges FROM transfers WHERE id = $1`, transfer)
	if err == nil {
		err = set.UnmarshalJSON(text)
	}
	return set, err
}

// ReplaceContent has the upload t start over under a new key, and moves what it had stored to the trash.
func (c *Catalog) ReplaceContent(ctx context.Context, t Transfer, content string) error {
	return c.write(ctx, func(q querier) error {
		if err := lockUpload(q, t.ID, t.Stake); err != nil {
			return err
		}
		return errors.Join(q.exec(`UPDATE transfers SET content = $2, ranges = '[]' WHERE id = $1`, t.ID, content), discardContent(q, t.Content))
	})
}
