package access

import "errors"

// An expiredError is the refusal of a credential whose time is up.
type expiredError struct{ error }

func (e expiredError) Unwrap() error { return e.error }

// IsExpiry reports whether err refuses a credential because it has expired, which its code does not tell from being revoked.
func IsExpiry(err error) bool {
	_, ok := errors.AsType[expiredError](err)
	return ok
}
