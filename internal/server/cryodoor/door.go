// Package cryodoor is the gateway for Cryo 1.1.7, the predecessor of CAMP. It has Cryo's frames
// and sessions, and leaves what their messages and transactions mean to package campdoor.
package cryodoor

import (
	"cmp"
	"context"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/server/campdoor"
	"github.com/haul/haul/internal/server/gateway"
	"github.com/haul/haul/internal/server/problem"
)

const sidParameter = "x-cryo-sid"

// Mount adds the gateway's routes.
func Mount(r chi.Router, env gateway.Env) {
	l := &env.Limits // zero stands for the default of a CAMP session
	l.Heartbeat = cmp.Or(l.Heartbeat, 15*time.Second)
	l.Timeout = cmp.Or(l.Timeout, 3*l.Heartbeat)
	l.StallTimeout = cmp.Or(l.StallTimeout, 2*time.Minute)
	l.MaxTransactions = cmp.Or(l.MaxTransactions, 256)
	l.MaxUnacknowledged = cmp.Or(l.MaxUnacknowledged, 1<<16)
	d := &door{Env: env}
	r.Get("/cryo", d.open)
	r.Get("/cryo/", d.open)
}

type door struct {
	gateway.Env
	sids sync.Map // of this server's sessions
}

// open opens a session, which outlives the call.
func (d *door) open(w http.ResponseWriter, r *http.Request) {
	caller, err := d.Authenticate(r, camp.BearerToken(r))
	if err != nil {
		problem.Write(w, d.Gate.Explain(err))
		return
	}
	sid, ok := sidOf(r)
	if !ok {
		problem.WriteStatus(w, http.StatusBadRequest, control.Errorf(camp.CodeInvalidHandshake,
			"the query parameter %s must be a random 64-bit number, in decimal; a client that sends a UUID is older than Cryo 1.1.7", sidParameter))
		return
	}
	release, ok, err := d.claim(r.Context(), sid)
	if err != nil {
		problem.Write(w, d.Gate.Explain(err))
		return
	} else if !ok {
		problem.WriteStatus(w, http.StatusConflict, control.Errorf(camp.CodeSIDInUse, "a running session has SID %d; choose a new random one", sid))
		return
	}
	conn := d.Accept(w, r, "cryo")
	if conn == nil {
		release()
		return
	}
	s := newSession(conn, sid, d.Limits)
	context.AfterFunc(s.ctx, release)
	campdoor.Serve(d.Env, r, caller, s)
}

// sidOf returns the SID in the query or else in a header. Its eight bytes may be spelled as a signed number.
func sidOf(r *http.Request) (uint64, bool) {
	text := r.Header.Get(sidParameter)
	for key, values := range r.URL.Query() {
		if strings.EqualFold(key, sidParameter) {
			text = values[0]
		}
	}
	if sid, err := strconv.ParseUint(text, 10, 64); err == nil {
		return sid, true
	}
	signed, err := strconv.ParseInt(text, 10, 64)
	return uint64(signed), err == nil
}

// claim reserves a SID, on this server and on those that share its catalog.
func (d *door) claim(ctx context.Context, sid uint64) (release func(), ok bool, err error) {
	if _, taken := d.sids.LoadOrStore(sid, nil); taken {
		return nil, false, nil
	}
	beyond, ok, err := d.Gate.ClaimSID(ctx, sid)
	if err != nil || !ok {
		d.sids.Delete(sid)
		return nil, false, err
	}
	return func() {
		beyond()
		d.sids.Delete(sid)
	}, true, nil
}
