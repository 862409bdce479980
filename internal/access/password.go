package access

import (
	"context"
	"crypto/pbkdf2"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"fmt"
	"strings"
	"sync"

	"golang.org/x/text/unicode/norm"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/catalog"
)

const passwordRounds = 200_000

// passwords remembers which have been right, since a download by ranges shows its password many times.
type passwords struct {
	stretching sync.Mutex // keeps guesses from taking more than one core

	mu    sync.Mutex
	right recent[bool]
}

// stretch returns "pbkdf2-sha256 ROUNDS SALT HASH". Keyboards differ in how they compose accents.
func (p *passwords) stretch(password, salt string, rounds int) (string, error) {
	p.stretching.Lock()
	defer p.stretching.Unlock()
	key, err := pbkdf2.Key(sha256.New, norm.NFC.String(password), []byte(salt), rounds, sha256.Size)
	return fmt.Sprintf("pbkdf2-sha256 %d %s %s", rounds, salt, hex.EncodeToString(key)), err
}

func (p *passwords) known(key string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.right.get(key)
}

func (p *passwords) remember(key string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.right.set(key, true)
}

func equal(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }

// passFor can be worked out only from the catalog's salted hash together with the link's secret.
func passFor(cr catalog.Credential, secret string) string {
	return hashSecret(secret + " " + cr.PasswordHash)
}

// Pass returns what a browser may keep, and show as [Claim.Pass], instead of the link's password.
func (c *Caller) Pass(secret string) string { return passFor(c.credential, secret) }

func (g *Gate) checkPassword(ctx context.Context, claim Claim, cr catalog.Credential) error {
	if equal(claim.Pass, passFor(cr, claim.Secret)) {
		return nil
	} else if claim.Password == "" {
		return control.Errorf(control.CodePasswordRequired, "this link needs its password")
	}
	// Being remembered by address keeps the memory from answering other people's guesses for free.
	fromHere := cr.ID + " " + addressKey(claim.From)
	memo := hashSecret(strings.Join([]string{fromHere, cr.PasswordHash, claim.Password}, "\x00"))
	if g.passwords.known(memo) && g.attempts.has(fromHere, passwordBurst) {
		return nil
	}
	// The attempt is paid for first, so that guessing in parallel gains nothing.
	if !g.attempts.spend(fromHere, passwordBurst) || !g.attempts.spend(cr.ID, linkBurst) {
		return errTooManyAttempts
	}
	var rounds int
	var salt string
	if _, err := fmt.Sscanf(cr.PasswordHash, "pbkdf2-sha256 %d %s", &rounds, &salt); err != nil {
		return fmt.Errorf("read the password hash of link %s: %w", cr.ID, err)
	}
	given, err := g.passwords.stretch(claim.Password, salt, rounds)
	if err != nil {
		return err
	}
	if !equal(given, cr.PasswordHash) {
		g.attempts.failures.Add(1)
		g.log.WarnContext(ctx, "authentication failed", "client", claim.From, "reason", "wrong password", "link", cr.ID)
		return control.Errorf(control.CodePasswordRequired, "that is not this link's password")
	}
	g.attempts.refund(fromHere)
	g.attempts.refund(cr.ID)
	g.passwords.remember(memo)
	return nil
}
