package catalog

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
)

// A Quota names one of the limits on what may be stored.
type Quota int

// The quotas.
const (
	TokenBytes  Quota = iota
	DropBytes         // all that a drop takes, even if it is removed later
	DropFiles         // likewise
	DropAccount       // TokenBytes of a drop's maker
)

// A QuotaError says that a change was refused because it would exceed a quota.
type QuotaError struct {
	Of          Quota
	Limit, Used int64
}

func (e *QuotaError) Error() string {
	return fmt.Sprintf("over a quota of %d, of which %d is used", e.Limit, e.Used)
}

// reserve changes what the upload t counts towards its quotas to want or, failing that,
// to as much as they allow that is at least need. It returns the new amount.
func reserve(q querier, t Transfer, need, want, files int64) (int64, error) {
	payers := []string{t.Owner}
	if t.isDropped() {
		payers = append(payers, t.Account)
	}
	for _, id := range payers {
		payer, err := one(q, func(rows *sql.Rows) (c Credential, err error) {
			err = rows.Scan(&c.Quota, &c.Used, &c.MaxFiles, &c.Files)
			return c, err
		}, `SELECT quota, used, max_files, files FROM credentials WHERE id = $1 AND (quota > 0 OR max_files > 0)`, id)
		if errors.Is(err, ErrNotFound) {
			continue
		} else if err != nil {
			return 0, err
		}
		if payer.MaxFiles > 0 && files > 0 && payer.Files+files > payer.MaxFiles {
			return 0, &QuotaError{Of: DropFiles, Limit: payer.MaxFiles, Used: payer.Files}
		}
		if payer.Quota == 0 {
			continue
		}
		allowed := t.Reserved + max(payer.Quota-payer.Used, 0)
		if want = min(want, allowed); need > allowed {
			over := &QuotaError{Of: TokenBytes, Limit: payer.Quota, Used: payer.Used - t.Reserved}
			if id != t.Account {
				over.Of = DropBytes
			} else if t.isDropped() {
				over.Of = DropAccount
			}
			return 0, over
		}
	}
	return want, charge(q, t, want-t.Reserved, files)
}

// charge adds to what t's account, and its drop if it has one, have used.
func charge(q querier, t Transfer, bytes, files int64) error {
	if t.isDropped() {
		if err := q.exec(`UPDATE credentials SET used = used + $2, files = files + $3 WHERE id = $1`, t.Owner, bytes, files); err != nil {
			return err
		}
	}
	if bytes == 0 {
		return nil
	}
	return q.exec(`UPDATE credentials SET used = used + $2 WHERE id = $1`, t.Account, bytes)
}

// Reserve changes what an unfinished upload counts towards its quotas to want or, failing that,
// to as much as they allow that is at least need. It returns the new amount, or a [*QuotaError].
func (c *Catalog) Reserve(ctx context.Context, id string, need, want int64) (reserved int64, err error) {
	err = c.write(ctx, func(q querier) error {
		t, err := one(q, scanTransfer, selectTransfers+`WHERE id = $1 AND NOT finished`, id)
		if err != nil {
			return err
		}
		if reserved, err = reserve(q, t, need, want, 0); err != nil {
			return err
		}
		return q.exec(`UPDATE transfers SET reserved = $2 WHERE id = $1`, id, reserved)
	})
	return reserved, err
}
