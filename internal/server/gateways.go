package server

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/go-chi/chi/v5"

	"github.com/haul/haul/internal/server/claspdoor"
	"github.com/haul/haul/internal/server/crspdoor"
	"github.com/haul/haul/internal/server/cryodoor"
	"github.com/haul/haul/internal/server/gateway"
	"github.com/haul/haul/internal/server/yampdoor"
)

// gateways are the doors that are off unless they are named.
var gateways = map[string]func(chi.Router, gateway.Env){
	"cryo": cryodoor.Mount, "crsp": crspdoor.Mount, "yamp": yampdoor.Mount, "clasp": claspdoor.Mount,
}

// ParseGateways returns the gateways in lists of names, as people type them.
func ParseGateways(lists []string) ([]string, error) {
	names := strings.FieldsFunc(strings.ToLower(strings.Join(lists, ",")), func(c rune) bool { return c == ',' || c == ' ' })
	for _, name := range names {
		if gateways[name] == nil {
			return nil, fmt.Errorf("there is no gateway %.40q; choose from %s", name, strings.Join(slices.Sorted(maps.Keys(gateways)), ", "))
		}
	}
	slices.Sort(names)
	return slices.Compact(names), nil
}
