// Package folder moves a tree of files to a server and back, many at a time.
//
// Both directions go through the tree in the order of the stored names' bytes, which is
// that of a listing. So memory depends on the largest single folder, not on the tree.
package folder

import (
	"context"
	"errors"
	"io/fs"
	"os"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/blockhash"
)

// A Job pairs a folder on disk with a prefix on a server.
type Job struct {
	Client *client.Client
	Dir    string
	// Prefix is empty or ends in a slash.
	Prefix  string
	Exclude Exclusions
	// DryRun reports what would happen, and changes nothing.
	DryRun bool
	// LimitRate is the most bytes a second for all files together, or 0 for no limit.
	LimitRate int64
	// Progress, if set, is told the state of the whole job. It must not block.
	Progress func(client.Progress)
	// Report is told what became of each entry, never twice at once. An error from it ends the job.
	Report func(Outcome) error
	// Warn is told of each name that had to be changed.
	Warn func(note string)
}

// An Outcome is what became of one entry. In a dry run, an upload's File has only a name and a size.
type Outcome struct {
	client.Result
	Name, Path string
	// Skipped, if set, names the kind of thing that the entry is, which cannot be stored.
	Skipped string
	Err     error
}

var (
	// ErrNameClash says that two entries would get one name, so the later was left out.
	ErrNameClash = errors.New("the name is taken")
	// ErrInTheWay says that a download's path holds something that could lead elsewhere, or is of the wrong kind.
	ErrInTheWay = errors.New("something else is in the way")
)

// hasContent reports whether the file at path has the digest of a stored one.
func hasContent(ctx context.Context, path string, info fs.FileInfo, stored control.File) (bool, error) {
	if info.Size() != stored.Size {
		return false, nil
	}
	f, err := os.Open(path)
	if err != nil {
		return false, err
	}
	defer f.Close()
	digest, err := blockhash.NewTree(stored.Size).Digest(ctx, f)
	return err == nil && digest.String() == stored.BLAKE3, err
}

func isExecutable(info fs.FileInfo) bool { return info.Mode()&0o100 != 0 }
