package cli

import (
	"os"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/haul/haul/internal/testenv"
)

// sametree A B: two folders have the same files, with the same content, mtimes and executable bits.
func cmdSameTree(ts *testscript.TestScript, _ bool, args []string) {
	ts.Check(testenv.CompareTrees(ts.MkAbs(args[0]), ts.MkAbs(args[1])))
}

// touch FILE TIME: sets a file's mtime.
func cmdTouch(ts *testscript.TestScript, _ bool, args []string) {
	mtime, err := time.Parse(time.RFC3339, args[1])
	ts.Check(err)
	ts.Check(os.Chtimes(ts.MkAbs(args[0]), mtime, mtime))
}

// hardlink OLD NEW: gives a file a second name.
func cmdHardLink(ts *testscript.TestScript, _ bool, args []string) {
	ts.Check(os.Link(ts.MkAbs(args[0]), ts.MkAbs(args[1])))
}
