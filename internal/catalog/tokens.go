package catalog

import (
	"context"
	"database/sql"
	"strings"
	"time"
)

// A Token is a credential, without its secret.
type Token struct {
	ID string
	// SecretHash is the SHA-256 of the secret, in hex.
	SecretHash string
	Scopes     []string
	Prefix     string
	Created    time.Time
}

const selectTokens = `SELECT id, secret, scopes, prefix, created FROM tokens `

func scanToken(rows *sql.Rows) (t Token, err error) {
	var scopes string
	err = rows.Scan(&t.ID, &t.SecretHash, &scopes, &t.Prefix, moment{&t.Created})
	t.Scopes = strings.Split(scopes, ",")
	return t, err
}

// Token returns a token by its id.
func (c *Catalog) Token(ctx context.Context, id string) (Token, error) {
	return one(c.reader(ctx), scanToken, selectTokens+`WHERE id = $1`, id)
}

// TokenBySecret returns the token whose secret has the given hash.
func (c *Catalog) TokenBySecret(ctx context.Context, secretHash string) (Token, error) {
	return one(c.reader(ctx), scanToken, selectTokens+`WHERE secret = $1`, secretHash)
}

// SaveToken stores a new token, or gives an existing one a new secret.
func (c *Catalog) SaveToken(ctx context.Context, t Token) error {
	return c.write(ctx, func(q querier) error {
		return q.exec(`INSERT INTO tokens (id, secret, scopes, prefix, created) VALUES ($1, $2, $3, $4, $5)
			ON CONFLICT (id) DO UPDATE SET secret = excluded.secret`,
			t.ID, t.SecretHash, strings.Join(t.Scopes, ","), t.Prefix, millis(now()))
	})
}
