// Package api holds the description of Haul's HTTP API. The Go packages for its
// users are below it: client, and camp, control and ranges for the protocol.
package api

import _ "embed"

//go:embed openapi.yaml
var openAPI string

// OpenAPI returns the description, as OpenAPI 3 in YAML.
func OpenAPI() string { return openAPI }
