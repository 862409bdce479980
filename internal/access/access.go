// Package access is the one place that says yes or no. A door turns a credential
// into a Caller, and reaches the engine only through that.
package access

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/transfer"
)

// The scopes of a token. Admin includes the others.
const (
	ScopeRead   = "read"
	ScopeWrite  = "write"
	ScopeDelete = "delete"
	ScopeShare  = "share"
	ScopeAdmin  = "admin"
)

// adminID is the id of the first token. It stays when the secret changes, and so do its transfers.
const adminID = "admin"

// A Gate checks credentials. It is safe for concurrent use.
type Gate struct {
	catalog *catalog.Catalog
	engine  *transfer.Engine
}

// New returns a Gate in front of engine.
func New(cat *catalog.Catalog, engine *transfer.Engine) *Gate {
	return &Gate{catalog: cat, engine: engine}
}

// Explain turns any error from this package into one for a client.
func (g *Gate) Explain(err error) *control.Error { return g.engine.Explain(err) }

// NewSecret returns an unguessable secret for a token.
func NewSecret() string { return "haul_" + strings.ToLower(rand.Text()) }

// hashSecret needs no salt or stretching, because secrets are long and random.
func hashSecret(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}

// HasAdmin reports whether the first token exists.
func (g *Gate) HasAdmin(ctx context.Context) (bool, error) {
	_, err := g.catalog.Token(ctx, adminID)
	if errors.Is(err, catalog.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// SetAdmin gives the first token a secret, in place of any that it had.
func (g *Gate) SetAdmin(ctx context.Context, secret string) error {
	const maxLength = 1024
	if secret == "" || len(secret) > maxLength || strings.ContainsFunc(secret, func(c rune) bool { return c <= ' ' || c > '~' }) {
		return fmt.Errorf("the admin token must be 1 to %d printable ASCII characters without spaces", maxLength)
	}
	return g.catalog.SaveToken(ctx, catalog.Token{ID: adminID, SecretHash: hashSecret(secret), Scopes: []string{ScopeAdmin}})
}

// Authenticate returns the Caller whose secret this is, or an unauthorized error.
func (g *Gate) Authenticate(ctx context.Context, secret string) (*Caller, error) {
	if secret == "" {
		return nil, control.Errorf(control.CodeUnauthorized, "this server needs a token, and none was given")
	}
	token, err := g.catalog.TokenBySecret(ctx, hashSecret(secret))
	if errors.Is(err, catalog.ErrNotFound) {
		return nil, control.Errorf(control.CodeUnauthorized, "the server does not know this token")
	} else if err != nil {
		return nil, err
	}
	return &Caller{token: token, engine: g.engine}, nil
}
