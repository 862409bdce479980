// Package migrations holds the catalog's schema as numbered SQL files, which a server
// applies when it starts. A released file never changes: add the next number instead.
package migrations

import "embed"

// FS holds the files, in goose's format.
//
//go:embed *.sql
var FS embed.FS
