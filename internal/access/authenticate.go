package access

import (
	"context"
	"errors"
	"net/netip"
	"regexp"
	"strings"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/catalog"
)

// A Claim is what a request shows to be let in.
type Claim struct {
	// Secret is that of a token, a link or a ticket.
	Secret string
	// Password is a link's, and Pass is what [Caller.Pass] returned for it earlier.
	Password, Pass string
	// From is the client's address, by which failures are counted.
	From netip.Addr
}

// generated matches the secrets that Haul makes, which cannot be guessed at any rate.
var generated = regexp.MustCompile(`^(haul_|ticket_)?[a-z2-7]{26}$`)

// Authenticate returns the Caller for a token or a link.
func (g *Gate) Authenticate(ctx context.Context, claim Claim) (*Caller, error) {
	return g.authenticate(ctx, claim, "")
}

// AuthenticateLink is Authenticate for a link of one kind, whose secret is in its URL.
// Any other secret is not found.
func (g *Gate) AuthenticateLink(ctx context.Context, claim Claim, kind string) (*Caller, error) {
	return g.authenticate(ctx, claim, kind)
}

// AuthenticateUpgrade is Authenticate for a WebSocket upgrade, where a ticket is good too.
func (g *Gate) AuthenticateUpgrade(ctx context.Context, claim Claim) (*Caller, error) {
	if !strings.HasPrefix(claim.Secret, ticketPrefix) || !generated.MatchString(claim.Secret) {
		return g.Authenticate(ctx, claim)
	}
	cr, err := g.catalog.RedeemTicket(ctx, hashSecret(claim.Secret))
	switch {
	case errors.Is(err, catalog.ErrNotFound):
		return nil, g.failed(claim, control.Errorf(control.CodeUnauthorized, "this ticket is used or expired; get a new one for each connection"))
	case err != nil:
		return nil, err
	case cr.Ended():
		return nil, ended(cr)
	}
	return &Caller{gate: g, credential: cr}, nil
}

func (g *Gate) authenticate(ctx context.Context, claim Claim, kind string) (*Caller, error) {
	if claim.Secret == "" {
		return nil, control.Errorf(control.CodeUnauthorized, "this server needs a token, and none was given")
	}
	hash := hashSecret(claim.Secret)
	cr, err := g.catalog.CredentialBySecret(ctx, hash)
	switch unknown := errors.Is(err, catalog.ErrNotFound); {
	case kind != "" && (unknown || err == nil && cr.Kind != kind):
		return nil, g.failed(claim, control.Errorf(control.CodeNotFound, "there is no such link; check that it was copied whole"))
	case unknown:
		return nil, g.failed(claim, control.Errorf(control.CodeUnauthorized, "the server does not know this token"))
	case err != nil:
		return nil, err
	}
	// A secret that someone chose may be guessable, so an address that is over its limit must not learn
	// that it is right. Others behind the same address go on working.
	if !generated.MatchString(claim.Secret) && !g.attempts.trust(addressKey(claim.From), hash) {
		return nil, errTooManyAttempts
	}
	if cr.Ended() {
		return nil, ended(cr)
	}
	if cr.PasswordHash != "" {
		if err := g.checkPassword(ctx, claim, cr); err != nil {
			return nil, err
		}
	}
	return &Caller{gate: g, credential: cr}, nil
}

var errTooManyAttempts = control.Errorf(control.CodeLimitExceeded, "too many attempts have failed; wait a minute, and try again")

// failed counts a failed attempt, and returns its refusal, or another if there were too many.
func (g *Gate) failed(claim Claim, refusal error) error {
	g.attempts.failures.Add(1)
	if !g.attempts.spend(addressKey(claim.From), addressBurst) {
		return errTooManyAttempts
	}
	g.log.Warn("authentication failed", "client", claim.From, "reason", refusal)
	return refusal
}

// Failures counts the attempts with a wrong secret or password since the Gate was made.
func (g *Gate) Failures() int64 { return g.attempts.failures.Load() }

// addressKey takes an IPv6 network for one client, since that has all its addresses.
func addressKey(addr netip.Addr) string {
	if addr = addr.Unmap(); addr.Is6() {
		return netip.PrefixFrom(addr.WithZone(""), 64).Masked().String()
	}
	return addr.String()
}
