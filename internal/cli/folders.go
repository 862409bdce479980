package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"runtime"
	"strings"

	"github.com/spf13/pflag"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/folder"
	"github.com/haul/haul/internal/names"
	"github.com/haul/haul/internal/units"
)

// folderFlags are the flags of put and get that are for folders.
type folderFlags struct {
	exclude folder.Exclusions
	dryRun  bool
}

func (f *folderFlags) registerForFolders(flags *pflag.FlagSet) {
	flags.Var(&f.exclude, "exclude", "in a folder, leave out what matches, such as '*.log' or cache/; may be repeated")
	flags.BoolVarP(&f.dryRun, "dry-run", "n", false, "show which files of a folder would be moved, and change nothing")
}

func (put *putCommand) sendFolder(ctx context.Context, c *client.Client, u upload) error {
	job := folder.Job{Client: c, Dir: u.path, Prefix: u.name}
	if u.name != "" {
		job.Prefix += "/"
	}
	t := &tally{console: put.console, verb: "stored", intent: "store", advice: "rename one of the two, or leave it out with --exclude"}
	return t.run(job, put.transferFlags, func(job folder.Job) error { return job.Upload(ctx, put.options()) })
}

// saveUnder gets the files whose names start with a prefix that ends in a slash. A lone slash is everything.
func (get *getCommand) saveUnder(ctx context.Context, c *client.Client, prefix string) (err error) {
	dir := get.output
	if prefix == "/" {
		if prefix = ""; dir == "" {
			return usageErrorf("to get every file, name a folder for them with -o")
		}
	} else if err := names.Check(strings.TrimSuffix(prefix, "/")); err != nil {
		return err
	} else if dir == "" {
		if dir, _, err = names.ToLocal(path.Base(prefix), runtime.GOOS); err != nil {
			return err
		}
	}
	err = get.saveFolder(ctx, c, prefix, dir)
	if errors.Is(err, folder.ErrNoFiles) {
		return control.Errorf(control.CodeNotFound, "no name starts with %q", prefix)
	}
	return err
}

func (get *getCommand) saveFolder(ctx context.Context, c *client.Client, prefix, dir string) error {
	if namesStdout(dir) || get.span.value != nil || get.follow || get.version != 0 {
		return usageErrorf("that gives a folder; --range, --version, --follow and standard output need the name of one file in it")
	}
	t := &tally{
		console: get.console, verb: "saved", intent: "save", downloading: true,
		advice: "get that file by its name, and choose a path with -o",
	}
	job := folder.Job{Client: c, Dir: dir, Prefix: prefix}
	return t.run(job, get.transferFlags, func(job folder.Job) error { return job.Download(ctx, get.options()) })
}

// A tally prints what becomes of a folder's entries, and then the sum.
type tally struct {
	*console
	verb, intent        string
	advice              string // for two names that clash
	downloading, dryRun bool

	moved, unchanged, skipped, failed int
	size, transferred                 int64
}

func (t *tally) run(job folder.Job, flags transferFlags, move func(folder.Job) error) error {
	t.dryRun = flags.dryRun
	job.Exclude, job.DryRun, job.LimitRate = flags.exclude, flags.dryRun, int64(flags.limitRate)
	job.Report, job.Warn = t.add, func(note string) { t.warn("%s", note) }
	var stop func()
	job.Progress, stop = t.startProgress(job.Dir)
	err := move(job)
	stop()
	if errors.Is(err, folder.ErrInTheWay) || errors.Is(err, folder.ErrNoFiles) {
		return t.advise(err)
	} else if err != nil {
		return withTransferHint(err, true)
	}
	if !t.json {
		err = t.confirm(nil, job.Dir+": "+t.summary())
	}
	if t.failed > 0 {
		return fmt.Errorf("%d of %d failed", t.failed, t.failed+t.moved+t.unchanged)
	}
	return err
}

// An entryResult is the --json line of an entry that was not moved.
type entryResult struct {
	Name    string `json:"name"`
	Path    string `json:"path,omitempty"`
	Size    *int64 `json:"size,omitempty"`
	DryRun  bool   `json:"dry_run,omitempty"`
	Skipped string `json:"skipped,omitempty"`
	Error   string `json:"error,omitempty"`
}

func (t *tally) add(o folder.Outcome) error {
	entry, label := entryResult{Name: o.Name, Path: o.Path, Skipped: o.Skipped}, o.Name
	if t.downloading {
		label = o.Path
	}
	switch {
	case o.Err != nil:
		t.failed++
		entry.Error = o.Err.Error()
		if !strings.Contains(entry.Error, o.Name) && (o.Path == "" || !strings.Contains(entry.Error, o.Path)) {
			o.Err = fmt.Errorf("%s: %w", label, o.Err)
		}
		t.report(t.advise(o.Err))
		return t.result(entry)
	case o.Skipped != "":
		t.skipped++
		t.warn("skipped %s: it is %s", o.Path, o.Skipped)
		return t.result(entry)
	case o.Unchanged:
		t.unchanged++
		return t.result(newTransferResult(o.Result, o.Path))
	}
	t.moved, t.size, t.transferred = t.moved+1, t.size+o.File.Size, t.transferred+o.Transferred
	if t.dryRun {
		entry.Size, entry.DryRun = &o.File.Size, true
		return t.result(entry, fmt.Sprintf("Would %s %s (%s)", t.intent, label, units.FormatSize(o.File.Size)))
	}
	line := fmt.Sprintf("%s%s %s (%s)", strings.ToUpper(t.verb[:1]), t.verb[1:], label, describeCost(o.Result, o.File.Size))
	return t.confirm(newTransferResult(o.Result, o.Path), line)
}

func (t *tally) advise(err error) error {
	switch {
	case errors.Is(err, folder.ErrNameClash), errors.Is(err, client.ErrCaseClash):
		return withHint(err, "%s", t.advice)
	case errors.Is(err, folder.ErrInTheWay):
		return withHint(err, "move it away, or save elsewhere with -o")
	case errors.Is(err, fs.ErrExist):
		return withHint(err, "replace it with --force, or save elsewhere with -o")
	case control.CodeOf(err) == control.CodeInvalidName:
		return withHint(err, "rename it, or leave it out with --exclude")
	}
	return err
}

func (t *tally) summary() string {
	verb, cost := t.verb, ", "+units.FormatSize(t.transferred)+" transferred"
	if t.dryRun {
		verb, cost = "to "+t.intent, ""
	}
	return fmt.Sprintf("%d %s (%s%s), %d unchanged, %d skipped, %d failed",
		t.moved, verb, units.FormatSize(t.size), cost, t.unchanged, t.skipped, t.failed)
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return path != "-" && err == nil && info.IsDir()
}
