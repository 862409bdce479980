package access

import (
	"net/netip"

	"github.com/haul/haul/api/control"
)

// MaySend refuses a caller that may not offer a live send. That stores nothing, so no prefix or quota bears on it.
func (c *Caller) MaySend() error {
	if c.isLink() {
		return control.Errorf(control.CodeForbidden, "a live send needs a token that has the write scope, and this is a link")
	}
	return c.Need(control.ScopeWrite)
}

// TryCode lets an address use a live send's code, if exists finds it. A wrong code counts as a wrong secret.
// Codes are short, so an address that is over its limit learns nothing of one that it has not shown before.
func (g *Gate) TryCode(from netip.Addr, code string, exists func() (bool, error)) error {
	address, hash := addressKey(from), hashSecret(code)
	if !g.attempts.has(address, addressBurst) && !g.attempts.trust(address, hash) {
		g.attempts.failures.Add(1)
		return errTooManyAttempts
	}
	switch found, err := exists(); {
	case err != nil:
		return err
	case !found:
		return g.failed(Claim{From: from}, control.Errorf(control.CodeNotFound, "nothing is being sent under this code; check it, and that the sender is still running"))
	case !g.attempts.trust(address, hash): // guesses that ran beside this one have used the attempts up
		return errTooManyAttempts
	}
	return nil
}
