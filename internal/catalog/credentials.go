package catalog

import (
	"context"
	"database/sql"
	"errors"
	"strings"
	"time"

	"github.com/haul/haul/api/control"
)

// A Credential is a token or a link, without its secret. A limit of 0 means none.
type Credential struct {
	ID, Kind string
	// SecretHash is the SHA-256 of the secret, in hex.
	SecretHash   string
	PasswordHash string
	Label        string
	// Account is a token's own id, or that of a link's maker.
	Account string
	Scopes  []string
	// Prefix starts the names within reach. For a share of one File, it is that file's name.
	Prefix, File string

	Quota, Used             int64
	MaxFiles, Files         int64
	MaxDownloads, Downloads int64

	Created, Expires time.Time
	Revoked          bool
	// Unlisted marks a link that only serves its maker's own download.
	Unlisted bool
}

// Ended reports whether the credential is revoked or expired.
func (c Credential) Ended() bool {
	return c.Revoked || !c.Expires.IsZero() && !c.Expires.After(time.Now())
}

const (
	credentialColumns = `id, kind, secret, password, label, account, scopes, prefix, file,
		quota, used, max_files, files, max_downloads, downloads, created, expires, revoked, unlisted`
	selectCredentials = `SELECT ` + credentialColumns + ` FROM credentials `
)

func scanCredential(rows *sql.Rows) (c Credential, err error) {
	var scopes string
	err = rows.Scan(&c.ID, &c.Kind, &c.SecretHash, &c.PasswordHash, &c.Label, &c.Account, &scopes, &c.Prefix, &c.File,
		&c.Quota, &c.Used, &c.MaxFiles, &c.Files, &c.MaxDownloads, &c.Downloads, moment{&c.Created}, moment{&c.Expires}, &c.Revoked, &c.Unlisted)
	c.Scopes = strings.FieldsFunc(scopes, func(r rune) bool { return r == ',' })
	return c, err
}

// Credential returns a credential by its id, even if it has ended.
func (c *Catalog) Credential(ctx context.Context, id string) (Credential, error) {
	return one(c.reader(ctx), scanCredential, selectCredentials+`WHERE id = $1`, id)
}

// CredentialBySecret is like Credential, by the hash of the secret.
func (c *Catalog) CredentialBySecret(ctx context.Context, secretHash string) (Credential, error) {
	return one(c.reader(ctx), scanCredential, selectCredentials+`WHERE secret = $1`, secretHash)
}

// ErrTooMany says that an account has as many links, or a credential as many tickets or transfers, as it may.
var ErrTooMany = errors.New("too many")

// SaveCredential stores a new credential, or gives an existing one a new secret. A link
// needs its account to be alive and to have fewer than limit others that are.
func (c *Catalog) SaveCredential(ctx context.Context, cr Credential, limit int64) error {
	return c.write(ctx, func(q querier) error {
		if cr.Kind != control.KindToken {
			if _, err := one(q, column[string], `SELECT id FROM credentials WHERE id = $2 AND`+visible, millis(now()), cr.Account); err != nil {
				return err
			}
			if n, err := one(q, column[int64], `SELECT COUNT(*) FROM credentials WHERE account = $2 AND`+visible, millis(now()), cr.Account); err != nil {
				return err
			} else if n > limit {
				return ErrTooMany
			}
		}
		return q.exec(`INSERT INTO credentials (`+credentialColumns+`)
			VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, 0, $11, 0, $12, 0, $13, $14, FALSE, $15)
			ON CONFLICT (id) DO UPDATE SET secret = excluded.secret`,
			cr.ID, cr.Kind, cr.SecretHash, cr.PasswordHash, cr.Label, cr.Account, strings.Join(cr.Scopes, ","), cr.Prefix, cr.File,
			cr.Quota, cr.MaxFiles, cr.MaxDownloads, millis(cr.Created), millis(cr.Expires), cr.Unlisted)
	})
}

// Tokens returns up to limit living tokens whose ids come after the id after.
func (c *Catalog) Tokens(ctx context.Context, after string, limit int) ([]Credential, error) {
	return all(c.reader(ctx), scanCredential, selectCredentials+`WHERE id > $2 AND id = account AND`+visible+`ORDER BY id LIMIT $3`, millis(now()), after, limit)
}

// Links is like Tokens for the links of one account, or of all if account is empty.
func (c *Catalog) Links(ctx context.Context, account, after string, limit int) ([]Credential, error) {
	return all(c.reader(ctx), scanCredential, selectCredentials+`
		WHERE id > $2 AND id <> account AND NOT unlisted AND (account = $4 OR $4 = '') AND`+visible+`ORDER BY id LIMIT $3`, millis(now()), after, limit, account)
}

// Revoke ends a credential and the links that it made, and returns their ids.
func (c *Catalog) Revoke(ctx context.Context, id string) (ids []string, err error) {
	err = c.write(ctx, func(q querier) error {
		ids, err = all(q, column[string], `UPDATE credentials SET revoked = TRUE, expires = $1
			WHERE (id = $2 OR account = $2) AND NOT revoked RETURNING id`, millis(now()), id)
		return err
	})
	return ids, err
}

// Revoked returns the credentials that were revoked after a time.
func (c *Catalog) Revoked(ctx context.Context, since time.Time) ([]Credential, error) {
	return all(c.reader(ctx), scanCredential, selectCredentials+`WHERE expires > $1 AND expires < $2 AND revoked`, millis(since), millis(now().Add(time.Hour)))
}

// SaveTicket stores a ticket for a credential that has fewer than limit others.
func (c *Catalog) SaveTicket(ctx context.Context, secretHash, credential string, expires time.Time, limit int64) error {
	return c.write(ctx, func(q querier) error {
		if n, err := one(q, column[int64], `SELECT COUNT(*) FROM tickets WHERE credential = $2 AND expires > $1`, millis(now()), credential); err != nil {
			return err
		} else if n >= limit {
			return ErrTooMany
		}
		return q.exec(`INSERT INTO tickets (secret, credential, expires) VALUES ($1, $2, $3)`, secretHash, credential, millis(expires))
	})
}

// RedeemTicket uses a ticket up, and returns its credential.
func (c *Catalog) RedeemTicket(ctx context.Context, secretHash string) (cr Credential, err error) {
	err = c.write(ctx, func(q querier) error {
		id, err := one(q, column[string], `DELETE FROM tickets WHERE secret = $2 AND expires > $1 RETURNING credential`, millis(now()), secretHash)
		if err == nil {
			cr, err = one(q, scanCredential, selectCredentials+`WHERE id = $1`, id)
		}
		return err
	})
	return cr, err
}
