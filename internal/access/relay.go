package access

import "github.com/haul/haul/api/control"

// RelayRoom admits a token with the write scope to the message relay, and returns the room that its
// channels are in. Tokens with the same prefix share a room, and cannot meet those of another.
func (c *Caller) RelayRoom() (string, error) {
	if c.isLink() {
		return "", control.Errorf(control.CodeForbidden, "a link cannot use the relay; use a token that has the %s scope", control.ScopeWrite)
	}
	return hashSecret(c.credential.Prefix), c.Need(control.ScopeWrite)
}

// NeedRelayTotals admits those who may use the relay and are not kept to a part of the server.
func (c *Caller) NeedRelayTotals() error { return c.NeedWhole(control.ScopeWrite) }
