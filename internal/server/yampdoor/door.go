// Package yampdoor is the gateway for YAMP 1.0: control operations as requests, and what happens to files as events.
package yampdoor

import (
	"context"
	"net/http"
	"net/url"

	"github.com/coder/websocket"
	"github.com/go-chi/chi/v5"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/internal/server/gateway"
	"github.com/haul/haul/internal/server/problem"
	"github.com/haul/haul/internal/server/sessions"
)

const route = "/yamp"

// Mount adds the gateway's routes.
func Mount(r chi.Router, env gateway.Env) {
	r.Get(route, func(w http.ResponseWriter, r *http.Request) { connect(env, w, r) })
}

// connect opens a session, which outlives the call.
func connect(env gateway.Env, w http.ResponseWriter, r *http.Request) {
	caller, err := env.Authenticate(r, camp.BearerToken(r))
	if err != nil {
		problem.Write(w, env.Gate.Explain(err))
		return
	}
	conn := env.Accept(w, r, "yamp")
	if conn == nil {
		return
	}
	s := newSession(env, conn, caller, redirectTo(env.Site.URL(r)))
	env.Sessions.Go(sessions.Hooks{Drain: func(int64) { s.drain() }, Close: s.redirect}, func() {
		allowed, release := caller.Bind(context.Background())
		defer release()
		dismiss := func() {
			why := env.Gate.Explain(context.Cause(allowed))
			s.end(closeUnknown, why.Code+": "+why.Message, websocket.StatusPolicyViolation)
		}
		if allowed.Err() != nil {
			dismiss()
			return
		}
		defer context.AfterFunc(allowed, dismiss)()
		s.serve()
	})
}

// redirectTo returns the gateway's address at a site, with the port that YAMP wants spelled out.
func redirectTo(site string) string {
	u, err := url.Parse(site + route)
	if err != nil {
		return ""
	}
	scheme, port := "ws", ":80"
	if u.Scheme == "https" {
		scheme, port = "wss", ":443"
	}
	if u.Scheme = scheme; u.Port() == "" {
		u.Host += port
	}
	return u.String()
}
