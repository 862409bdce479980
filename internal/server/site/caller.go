package site

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/server/problem"
)

// Claim returns the credential in a request's headers: a bearer token, or one given as the password of Basic.
func (s *Site) Claim(r *http.Request) access.Claim {
	claim := access.Claim{From: s.Client(r), Password: r.Header.Get(control.PasswordHeader)}
	if decoded, err := url.PathUnescape(claim.Password); err == nil {
		claim.Password = decoded
	}
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		claim.Secret = strings.TrimSpace(token)
	} else {
		_, claim.Secret, _ = r.BasicAuth()
	}
	return claim
}

// A Handler serves a request that has a credential. The request's context also ends
// when that is revoked. If it returns an error, it has written nothing.
type Handler func(http.ResponseWriter, *http.Request, *access.Caller) error

// Guard returns h behind the check of the request's credential.
func (s *Site) Guard(gate *access.Gate, h Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		caller, err := gate.Authenticate(r.Context(), s.Claim(r))
		if err == nil {
			err = h.Serve(w, r, caller)
		}
		if err != nil {
			problem.Write(w, gate.Explain(err))
		}
	}
}

// Serve calls h for a caller.
func (h Handler) Serve(w http.ResponseWriter, r *http.Request, caller *access.Caller) error {
	ctx, release := caller.Bind(r.Context())
	defer release()
	err := context.Cause(ctx)
	if err == nil {
		err = h(w, r.WithContext(ctx), caller)
	}
	if errors.Is(err, context.Canceled) && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}
