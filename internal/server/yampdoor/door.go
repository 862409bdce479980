// Package yampdoor is the gateway for YAMP.
package yampdoor

import (
	"github.com/go-chi/chi/v5"

	"github.com/haul/haul/internal/server/gateway"
)

// Mount adds the gateway's routes.
func Mount(chi.Router, gateway.Env) {}
