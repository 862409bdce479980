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
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/transfer"
)

// adminID is the id of the first token. It stays when the secret changes, and so do its transfers.
const adminID = "admin"

// A Gate checks credentials. It is safe for concurrent use.
type Gate struct {
	catalog *catalog.Catalog
	engine  *transfer.Engine
	log     *slog.Logger
	maxPage int

	attempts   attempts
	passwords  passwords
	deliveries deliveries

	mu    sync.Mutex
	bound map[string]map[*context.CancelCauseFunc]struct{} // by credential id
}

// New returns a Gate in front of engine, whose pages have up to maxPage items.
func New(cat *catalog.Catalog, engine *transfer.Engine, log *slog.Logger, maxPage int) *Gate {
	return &Gate{catalog: cat, engine: engine, log: log, maxPage: maxPage, bound: map[string]map[*context.CancelCauseFunc]struct{}{}}
}

// Explain turns any error from this package into one for a client.
func (g *Gate) Explain(err error) *control.Error { return g.engine.Explain(err) }

// MaxSize returns the limit on a file's size.
func (g *Gate) MaxSize() int64 { return g.engine.MaxSize() }

func randomText() string { return strings.ToLower(rand.Text()) }

// NewSecret returns an unguessable secret for a token.
func NewSecret() string { return "haul_" + randomText() }

// hashSecret needs no salt or stretching, because secrets are long and random.
func hashSecret(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}

// HasAdmin reports whether the first token exists.
func (g *Gate) HasAdmin(ctx context.Context) (bool, error) {
	_, err := g.catalog.Credential(ctx, adminID)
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
	if cr, err := g.catalog.Credential(ctx, adminID); err == nil && cr.SecretHash == hashSecret(secret) {
		return nil // so that a server can start on a full disk
	}
	return g.catalog.SaveCredential(ctx, catalog.Credential{
		ID: adminID, Kind: control.KindToken, Account: adminID, Label: "The first token",
		SecretHash: hashSecret(secret), Scopes: []string{control.ScopeAdmin}, Created: time.Now(),
	}, 0)
}

// Bind returns a context that also ends when the caller's credential is revoked or, for a token,
// expires. Whatever a link has under way when it expires may finish. Call release when done.
func (c *Caller) Bind(ctx context.Context) (bound context.Context, release func()) {
	g, id := c.gate, c.credential.ID
	bound, cancel := context.WithCancelCause(ctx)
	stopTimer := func() bool { return false }
	if expires := c.credential.Expires; !c.isLink() && !expires.IsZero() {
		stopTimer = time.AfterFunc(time.Until(expires), func() { cancel(ended(c.credential)) }).Stop
	}
	g.mu.Lock()
	if g.bound[id] == nil {
		g.bound[id] = map[*context.CancelCauseFunc]struct{}{}
	}
	g.bound[id][&cancel] = struct{}{}
	g.mu.Unlock()
	// It may have been revoked since it was checked.
	if now, err := g.catalog.Credential(ctx, id); err == nil && now.Revoked {
		cancel(ended(now))
	}
	return bound, func() {
		stopTimer()
		cancel(nil)
		g.mu.Lock()
		defer g.mu.Unlock()
		if delete(g.bound[id], &cancel); len(g.bound[id]) == 0 {
			delete(g.bound, id)
		}
	}
}

// revoke ends a credential, its links, and all that they have under way.
func (g *Gate) revoke(ctx context.Context, target catalog.Credential, by string) error {
	ids, err := g.catalog.Revoke(ctx, target.ID)
	if err != nil {
		return err
	}
	g.log.Info("revoked", "kind", target.Kind, "id", target.ID, "by", by)
	defer g.engine.SweepSoon()
	for _, id := range ids {
		gone := catalog.Credential{ID: id, Kind: control.KindShare, Revoked: true}
		if id == target.ID {
			gone.Kind = target.Kind
		}
		g.end(gone)
	}
	return nil
}

// end stops all that a credential has under way on this server.
func (g *Gate) end(gone catalog.Credential) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for cancel := range g.bound[gone.ID] {
		(*cancel)(ended(gone))
	}
}

// FollowRevocations ends what is under way here for credentials that other servers revoke, until ctx ends.
func (g *Gate) FollowRevocations(ctx context.Context) {
	const clockSkew = 5 * time.Minute
	tick := time.NewTicker(2 * catalog.PollEvery)
	defer tick.Stop()
	for since := time.Now(); ; {
		select {
		case now := <-tick.C:
			revoked, err := g.catalog.Revoked(ctx, since.Add(-clockSkew))
			for _, gone := range revoked {
				g.end(gone)
			}
			if err == nil { // else the next look goes further back
				since = now
			}
		case <-ctx.Done():
			return
		}
	}
}

// ClaimSID reports whether no other server has a session with a SID, and keeps it so until release is called.
func (g *Gate) ClaimSID(ctx context.Context, sid uint64) (release func(), ok bool, err error) {
	name := fmt.Sprint("sid ", sid)
	if ok, err = g.catalog.Claim(ctx, name); err != nil {
		g.catalog.Release(name) // it may have been made even so
	}
	return func() { g.catalog.Release(name) }, ok, err
}

// ended returns the error for a credential that is revoked or expired.
func ended(cr catalog.Credential) error {
	code, what := control.CodeExpired, "link"
	if cr.Kind == control.KindToken {
		code, what = control.CodeUnauthorized, "token"
	}
	if cr.Revoked {
		return control.Errorf(code, "this %s was revoked; ask for a new one", what)
	}
	return expiredError{control.Errorf(code, "this %s expired on %s; ask for a new one", what, cr.Expires.Format("2 January 2006 at 15:04 UTC"))}
}
