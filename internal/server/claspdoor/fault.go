package claspdoor

import (
	"errors"
	"fmt"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/access"
)

// CLASP's error codes.
const (
	codeInvalidFrame       = 100
	codeInvalidMessage     = 101
	codeUnsupportedVersion = 102
	codeInvalidAddress     = 200
	codeAddressNotFound    = 201
	codePatternError       = 202
	codeUnauthorized       = 300
	codeForbidden          = 301
	codeTokenExpired       = 302
	codeInternalError      = 500
	codeUnavailable        = 501
	codeTimeout            = 502
)

// A fault is an error in CLASP's terms.
type fault struct {
	code    int
	message string
}

func faultf(code int, format string, args ...any) error {
	return &fault{code, fmt.Sprintf(format, args...)}
}

func (f *fault) Error() string { return f.message }

// explain turns any error into one for the client.
func explain(gate *access.Gate, err error) *fault {
	if f, ok := errors.AsType[*fault](err); ok {
		return f
	}
	known, code := gate.Explain(err), codeInternalError
	switch known.Code {
	case control.CodeUnauthorized, control.CodeExpired, control.CodePasswordRequired:
		if code = codeUnauthorized; access.IsExpiry(err) {
			code = codeTokenExpired
		}
	case control.CodeForbidden:
		code = codeForbidden
	case control.CodeNotFound:
		code = codeAddressNotFound
	case control.CodeInvalidName, control.CodeInvalidRequest:
		code = codeInvalidAddress
	case control.CodeUnavailable, control.CodeLimitExceeded:
		code = codeUnavailable
	}
	return &fault{code, known.Message}
}
