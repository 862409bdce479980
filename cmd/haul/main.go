// Haul moves large files and resumes after any interruption. This one program is
// both the server and the client; run haul --help for its commands.
package main

import (
	"os"

	"github.com/haul/haul/internal/cli"
)

func main() { os.Exit(cli.Main()) }
