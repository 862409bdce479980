package control

import (
	"errors"
	"fmt"
)

// Error codes. They are stable, and the same over CAMP and HTTP.
const (
	CodeInvalidRequest   = "invalid_request" // a field is missing, malformed or contradicts another
	CodeUnknownOp        = "unknown_op"
	CodeInvalidName      = "invalid_name"
	CodeInvalidRange     = "invalid_range" // a range or chunk lies outside the file
	CodeUnauthorized     = "unauthorized"  // no token, or one that is wrong, expired or revoked
	CodeForbidden        = "forbidden"     // the token may not do this
	CodeNotFound         = "not_found"
	CodeIncomplete       = "incomplete"      // ranges are still missing
	CodeDigestMismatch   = "digest_mismatch" // the stored bytes are not the ones the sender hashed
	CodeSuperseded       = "superseded"      // another connection took the transfer over
	CodeCanceled         = "canceled"
	CodeTooLarge         = "too_large"
	CodeLimitExceeded    = "limit_exceeded"    // a count or a rate is over its limit
	CodeQuotaExceeded    = "quota_exceeded"    // a token's quota, or a drop's limit
	CodePasswordRequired = "password_required" // a link's password is missing or wrong
	CodeExpired          = "expired"           // a link has expired or was revoked
	CodeUsedUp           = "used_up"           // a share has had all its downloads
	CodeWrongOffset      = "wrong_offset"      // a tus request does not go on where the upload stands
	CodeNoSpace          = "no_space"
	CodeDamaged          = "damaged"     // stored content no longer matches its digest
	CodeUnavailable      = "unavailable" // the server is stopping, or its storage or catalog failed
)

// An Error is a refusal that the server explained.
type Error struct {
	Code    string `json:"code"`
	Message string `json:"message"`
	// Retry says that the same request may succeed later.
	Retry bool `json:"retry"`
}

// Errorf returns an Error with a formatted message. Retry is set for [CodeUnavailable].
func Errorf(code, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...), Retry: code == CodeUnavailable}
}

func (e *Error) Error() string { return e.Message }

// CodeOf returns the code of the [Error] in err's chain, or "" if there is none.
func CodeOf(err error) string {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Code
	}
	return ""
}
