package access

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/names"
)

const (
	maxLabel = 200

	ticketPrefix   = "ticket_"
	ticketLifetime = time.Minute
	maxTickets     = 1000 // unused, for one credential
)

var scopes = []string{control.ScopeRead, control.ScopeWrite, control.ScopeDelete, control.ScopeShare, control.ScopeAdmin}

func invalid(format string, args ...any) error {
	return control.Errorf(control.CodeInvalidRequest, format, args...)
}

// newCredential checks what tokens and links have in common, and returns a credential with a secret.
func newCredential(kind, secret, label string, expiresIn int64, limits ...int64) (catalog.Credential, error) {
	cr := catalog.Credential{
		ID: catalog.NewID()[:12], Kind: kind, SecretHash: hashSecret(secret), Label: label,
		Created: time.Now().UTC().Truncate(time.Millisecond),
	}
	if len(label) > maxLabel || strings.ContainsFunc(label, unicode.IsControl) {
		return cr, invalid("a label is one line of up to %d bytes", maxLabel)
	}
	if slices.Min(limits) < 0 || slices.Max(limits) > control.MaxOffset {
		return cr, invalid("a limit is a whole number from 1 to %d, or 0 for none", int64(control.MaxOffset))
	}
	lifetime, err := Lifetime(expiresIn)
	if lifetime > 0 {
		cr.Expires = cr.Created.Add(lifetime)
	}
	return cr, err
}

// CreateToken makes a token, whose secret only this result holds.
func (c *Caller) CreateToken(ctx context.Context, req control.TokenRequest) (control.Token, error) {
	if err := c.Need(control.ScopeAdmin); err != nil {
		return control.Token{}, err
	}
	secret := NewSecret()
	cr, err := newCredential(control.KindToken, secret, req.Label, req.ExpiresIn, req.Quota)
	if err != nil {
		return control.Token{}, err
	}
	cr.Account, cr.Prefix, cr.Quota = cr.ID, req.Prefix, req.Quota
	cr.Scopes = slices.DeleteFunc(slices.Clone(scopes), func(s string) bool { return !slices.Contains(req.Scopes, s) })
	if i := slices.IndexFunc(req.Scopes, func(s string) bool { return !slices.Contains(scopes, s) }); i >= 0 {
		return control.Token{}, invalid("there is no scope %.40q; choose from %s", req.Scopes[i], strings.Join(scopes, ", "))
	} else if len(cr.Scopes) == 0 {
		return control.Token{}, invalid("a token needs a scope; choose from %s", strings.Join(scopes, ", "))
	}
	if slices.Contains(cr.Scopes, control.ScopeAdmin) && (cr.Prefix != "" || cr.Quota != 0) {
		return control.Token{}, invalid("an admin can make any token, so a prefix or a quota would not hold it; name the other scopes instead")
	}
	if cr.Prefix != "" {
		if err := names.Check(strings.TrimSuffix(cr.Prefix, "/")); err != nil {
			return control.Token{}, err
		}
	}
	if err := c.gate.catalog.SaveCredential(ctx, cr, 0); err != nil {
		return control.Token{}, err
	}
	c.gate.log.Info("token made", "id", cr.ID, "scopes", cr.Scopes, "prefix", cr.Prefix, "by", c.ID())
	token := showToken(cr)
	token.Secret = secret
	return token, nil
}

func showToken(cr catalog.Credential) control.Token {
	return control.Token{
		ID: cr.ID, Label: cr.Label, Scopes: cr.Scopes, Prefix: cr.Prefix, Quota: cr.Quota, Used: cr.Used, Created: cr.Created, Expires: cr.Expires,
	}
}

// Tokens returns a page of the tokens that are alive.
func (c *Caller) Tokens(ctx context.Context, cursor string, limit int) (result control.TokensResult, err error) {
	if err := c.Need(control.ScopeAdmin); err != nil {
		return result, err
	}
	result.Tokens, result.Cursor, err = page(c.gate.maxPage, limit, showToken,
		func(limit int) ([]catalog.Credential, error) { return c.gate.catalog.Tokens(ctx, cursor, limit) },
		func(t control.Token) string { return t.ID })
	return result, err
}

// RevokeToken ends a token, the links that it made, and their connections. Its files stay.
func (c *Caller) RevokeToken(ctx context.Context, id string) error {
	if err := c.Need(control.ScopeAdmin); err != nil {
		return err
	}
	if id == adminID {
		return invalid("the first token cannot be revoked; to replace its secret, start the server with another HAUL_ADMIN_TOKEN")
	}
	cr, err := c.gate.catalog.Credential(ctx, id)
	if errors.Is(err, catalog.ErrNotFound) || err == nil && cr.Kind != control.KindToken {
		return control.Errorf(control.CodeNotFound, "there is no token with that id") // which may be a secret, given by mistake
	} else if err != nil {
		return err
	}
	return c.gate.revoke(ctx, cr, c.ID())
}

// CreateTicket makes a ticket for one WebSocket upgrade as the caller.
func (c *Caller) CreateTicket(ctx context.Context) (control.Ticket, error) {
	t := control.Ticket{Ticket: ticketPrefix + randomText(), Expires: time.Now().Add(ticketLifetime).UTC().Truncate(time.Millisecond)}
	err := c.gate.catalog.SaveTicket(ctx, hashSecret(t.Ticket), c.ID(), t.Expires, maxTickets)
	if errors.Is(err, catalog.ErrTooMany) {
		err = &control.Error{Code: control.CodeLimitExceeded, Retry: true, Message: "too many tickets are unused; wait a minute"}
	}
	return t, err
}
