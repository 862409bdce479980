package camp

import (
	"encoding/json"
	"errors"
	"fmt"
)

// The codes of the errors that this package sends. Applications add their own.
const (
	CodeMalformedFrame       = "malformed_frame"
	CodeWrongSID             = "wrong_sid"
	CodeSIDInUse             = "sid_in_use"
	CodeInvalidHandshake     = "invalid_handshake"
	CodeUpgradeRequired      = "upgrade_required"
	CodeUnsupportedVersion   = "unsupported_version"
	CodeUnsupported          = "unsupported"
	CodeInvalidText          = "invalid_text"
	CodeInvalidName          = "invalid_name"
	CodeInvalidRange         = "invalid_range"
	CodeInvalidTransaction   = "invalid_transaction"
	CodeDuplicateTransaction = "duplicate_transaction"
	CodeUnknownTransaction   = "unknown_transaction"
	CodeLimitExceeded        = "limit_exceeded"
	// CodeFailed stands in for an error that is not an [*Error].
	CodeFailed = "failed"
)

var (
	// ErrClosed is in the chain of every error that the end of a session caused.
	ErrClosed = errors.New("connection closed")
	// ErrCanceled is returned for a transaction that either end cancelled without an error.
	ErrCanceled = errors.New("transaction cancelled")
)

// An Error is a refusal, as an ERROR frame carries it. If the peer sent plain
// text instead of this package's JSON, Code is empty.
type Error struct {
	Code    string `json:"code"`
	Message string `json:"message"`
	// Retry says that the same thing may succeed later.
	Retry bool `json:"retry"`
}

func (e *Error) Error() string { return e.Message }

func errorf(code, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// A refusal is the payload of an ERROR frame.
type refusal struct {
	Ack   *uint32 `json:"ack,omitempty"`
	Tx    *uint32 `json:"tx,omitempty"`
	Error *Error  `json:"error"`
}

// errorFrame returns the frame that reports err about a frame, a transaction, both or neither.
func errorFrame(err error, ack, tx *uint32) Frame {
	e, ok := errors.AsType[*Error](err)
	if !ok {
		e = &Error{Code: CodeFailed, Message: err.Error()}
	}
	e = &Error{Code: e.Code, Message: fmt.Sprintf("%.4096s", e.Message), Retry: e.Retry}
	payload, _ := json.Marshal(refusal{Ack: ack, Tx: tx, Error: e}) // strings and numbers always encode
	return Frame{Type: TypeError, Payload: payload}
}

func parseRefusal(payload []byte) refusal {
	var r refusal
	if json.Unmarshal(payload, &r) != nil || r.Error == nil {
		return refusal{Error: &Error{Message: string(payload)}}
	}
	return r
}
