// Package crspdoor is the gateway for CRSP 1.0, which relays JSON messages between the two peers of a channel.
package crspdoor

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/coder/websocket"
	"github.com/go-chi/chi/v5"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/server/gateway"
	"github.com/haul/haul/internal/server/problem"
	"github.com/haul/haul/internal/server/sessions"
)

const (
	idleTimeout = time.Minute
	maxPeerID   = 256
)

var channelID = regexp.MustCompile(`^[a-zA-Z0-9]{8}$`)

type door struct {
	gateway.Env
	idle     time.Duration
	memory   *budget
	attempts attempts
	stats    *stats
}

func newDoor(env gateway.Env) *door {
	_, channels := env.Channels.Count()
	return &door{
		Env: env, idle: min(idleTimeout, env.Limits.StallTimeout), memory: newBudget(sharedParts, reserves),
		attempts: attempts{limit: max(leastAttempts, attemptsPerChannel*channels)}, stats: newStats(),
	}
}

// Mount adds the gateway's routes.
func Mount(r chi.Router, env gateway.Env) {
	d := newDoor(env)
	r.Get("/ws", d.connect)
	r.Get("/stats", d.serveStats)
	r.Get("/health", func(w http.ResponseWriter, _ *http.Request) {
		writeJSON(w, fields{"status": "ok", "timestamp": timestamp(time.Now())})
	})
}

// connect opens a session, which outlives the call. What depends on the channel's state is
// refused after the upgrade, where a browser can read the reason.
func (d *door) connect(w http.ResponseWriter, r *http.Request) {
	if err := d.Site.CheckOrigin(r); err != nil {
		problem.Write(w, d.Gate.Explain(err))
		return
	}
	if !d.attempts.allow(d.Site.Client(r)) {
		d.refuse(w, http.StatusTooManyRequests, codeRateLimit, fmt.Sprintf("an address may connect %d times a minute; wait, and try again", d.attempts.limit))
		return
	}
	query := r.URL.Query()
	at := address{channelID: query.Get("channelId"), peerID: strings.TrimSpace(query.Get("peerId"))}
	caller, err := d.Authenticate(r, query.Get("secret"))
	if err == nil {
		at.room, err = caller.RelayRoom()
	}
	switch {
	case err != nil:
		d.refuseSecret(w, err)
		return
	case !channelID.MatchString(at.channelID):
		d.refuse(w, http.StatusBadRequest, codeInvalidChannel, "channelId must be exactly 8 letters or digits")
		return
	case at.peerID == "" || len(at.peerID) > maxPeerID || !utf8.ValidString(at.peerID):
		d.refuse(w, http.StatusBadRequest, codeInvalidPeerID, fmt.Sprintf("peerId must be 1 to %d bytes of text", maxPeerID))
		return
	}
	conn := d.Accept(w, r)
	if conn == nil {
		return
	}
	s := d.newSession(conn, at)
	d.Sessions.Go(sessions.Hooks{Drain: s.drain, Close: func() { s.end(endStopping) }}, func() {
		allowed, release := caller.Bind(context.Background())
		defer release()
		dismiss := func() {
			s.end(ending{websocket.StatusPolicyViolation, codeInvalidSecret, context.Cause(allowed).Error()})
		}
		if allowed.Err() != nil {
			dismiss()
			return
		}
		defer context.AfterFunc(allowed, dismiss)()
		s.serve()
	})
}

func (d *door) serveStats(w http.ResponseWriter, r *http.Request) {
	caller, err := d.Gate.Authenticate(r.Context(), d.Site.Claim(r))
	if err == nil {
		err = caller.NeedRelayTotals()
	}
	if err != nil {
		d.refuseSecret(w, err)
		return
	}
	writeJSON(w, d.report())
}

func (d *door) refuseSecret(w http.ResponseWriter, err error) {
	switch why := d.Gate.Explain(err); why.Code {
	case control.CodeLimitExceeded:
		d.refuse(w, http.StatusTooManyRequests, codeRateLimit, why.Message)
	case control.CodeUnavailable, control.CodeNoSpace:
		d.refuse(w, http.StatusServiceUnavailable, codeInternal, why.Message)
	default:
		d.refuse(w, http.StatusUnauthorized, codeInvalidSecret, why.Message)
	}
}

func (d *door) refuse(w http.ResponseWriter, status int, code, text string) {
	d.stats.count(code)
	problem.WriteStatus(w, status, &control.Error{Code: code, Message: text, Retry: code == codeRateLimit || code == codeInternal})
}

func writeJSON(w http.ResponseWriter, body fields) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	_ = json.NewEncoder(w).Encode(body) // a client that has left needs no answer
}
