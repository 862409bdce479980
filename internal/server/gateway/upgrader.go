package gateway

import (
	"context"
	"fmt"
	"net/http"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/server/problem"
)

// NewUpgrader returns what opens a door's CAMP sessions. It leaves the origin for the door to check.
func (e Env) NewUpgrader() *camp.Upgrader {
	return &camp.Upgrader{
		Options:        e.Limits,
		OriginPatterns: []string{"*"}, // the site checks, and knows about proxies
		WriteError: func(w http.ResponseWriter, status int, err *camp.Error) {
			problem.WriteStatus(w, status, (*control.Error)(err))
		},
		Claim: e.claimSID,
	}
}

func (e Env) claimSID(ctx context.Context, sid uint64) (func(), *camp.Error) {
	release, ok, err := e.Gate.ClaimSID(ctx, sid)
	if err != nil {
		return nil, (*camp.Error)(e.Gate.Explain(err))
	} else if !ok {
		return nil, &camp.Error{Code: camp.CodeSIDInUse, Message: fmt.Sprintf("a session on another server has SID %d; choose a new random one", sid)}
	}
	return release, nil
}
