// Package problem writes errors as application/problem+json (RFC 9457).
package problem

import (
	"encoding/json"
	"net/http"
	"strconv"

	"github.com/haul/haul/api/control"
)

// ContentType is that of an error.
const ContentType = "application/problem+json"

var statuses = map[string]int{
	control.CodeUnauthorized:     http.StatusUnauthorized,
	control.CodePasswordRequired: http.StatusUnauthorized,
	control.CodeExpired:          http.StatusGone,
	control.CodeUsedUp:           http.StatusGone,
	control.CodeWrongOffset:      http.StatusConflict,
	control.CodeQuotaExceeded:    http.StatusRequestEntityTooLarge,
	control.CodeForbidden:        http.StatusForbidden,
	control.CodeNotFound:         http.StatusNotFound,
	control.CodeInvalidRange:     http.StatusRequestedRangeNotSatisfiable,
	control.CodeSuperseded:       http.StatusConflict,
	control.CodeCanceled:         http.StatusConflict,
	control.CodeTooLarge:         http.StatusRequestEntityTooLarge,
	control.CodeLimitExceeded:    http.StatusTooManyRequests,
	control.CodeNoSpace:          http.StatusInsufficientStorage,
	control.CodeDamaged:          http.StatusInternalServerError,
	control.CodeUnavailable:      http.StatusServiceUnavailable,
}

// Status returns the HTTP status for an error's code.
func Status(err *control.Error) int {
	if status, ok := statuses[err.Code]; ok {
		return status
	}
	return http.StatusBadRequest
}

// Write answers a request with err, under the status for its code.
func Write(w http.ResponseWriter, err *control.Error) { WriteStatus(w, Status(err), err) }

// WriteStatus answers a request with err, under the given status.
func WriteStatus(w http.ResponseWriter, status int, err *control.Error) {
	w.Header().Set("Content-Type", ContentType)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if status == http.StatusUnauthorized && w.Header().Get("WWW-Authenticate") == "" {
		w.Header().Set("WWW-Authenticate", `Bearer realm="haul"`)
	}
	if status == http.StatusTooManyRequests || status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "6")
	}
	w.Header().Set("Cache-Control", "no-store")
	body, _ := json.Marshal(struct { // strings and numbers always encode
		Title  string `json:"title"`
		Status int    `json:"status"`
		Detail string `json:"detail"`
		Code   string `json:"code"`
		Retry  bool   `json:"retry"`
	}{http.StatusText(status), status, err.Message, err.Code, err.Retry})
	// With its length, the answer is whole for the client while the handler is still running.
	w.Header().Set("Content-Length", strconv.Itoa(len(body)+1))
	w.WriteHeader(status)
	_, _ = w.Write(append(body, '\n')) // a client that has left needs no answer
}
