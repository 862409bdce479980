package folder

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"strings"
	"time"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/durable"
	"github.com/haul/haul/internal/names"
)

// ErrNoFiles says that no stored name starts with the prefix.
var ErrNoFiles = errors.New("the folder has no files")

// Download saves the newest version of each name with the job's prefix below its folder, which it
// makes if needed. Errors are as for [Job.Upload]. Opts apply to each file.
func (j Job) Download(ctx context.Context, opts client.GetOptions) error {
	return j.run(ctx, j.sizeOnServer, func(ctx context.Context, p *pipeline) error {
		opts.LimitRate, opts.SharedLimit = 0, p.limit
		var places *placer
		for file, err := range j.Client.List(ctx, client.ListOptions{Prefix: j.Prefix}) {
			if err == nil && places == nil { // a mistyped prefix must leave no folder behind
				places = newPlacer(j, func() { p.drain(ctx) })
				err = j.makeTop()
			}
			if err == nil {
				err = p.fetch(ctx, places, file, opts)
			}
			if err != nil {
				return err
			}
		}
		if places == nil {
			return ErrNoFiles
		}
		return nil
	})
}

func (j Job) makeTop() error {
	if info, err := os.Stat(j.Dir); err == nil && !info.IsDir() {
		return fmt.Errorf("%w: %s is not a folder", ErrInTheWay, j.Dir)
	} else if j.DryRun {
		return nil
	}
	return durable.MkdirAll(j.Dir, 0o777)
}

func (j Job) sizeOnServer(ctx context.Context) (total int64) {
	for file, err := range j.Client.List(ctx, client.ListOptions{Prefix: j.Prefix}) {
		if err != nil {
			return -1
		} else if !j.Exclude.cover(strings.TrimPrefix(file.Name, j.Prefix)) {
			total += file.Size
		}
	}
	return total
}

func (p *pipeline) fetch(ctx context.Context, places *placer, file control.File, opts client.GetOptions) error {
	relative, ok := strings.CutPrefix(file.Name, p.Prefix)
	if !ok || names.Check(relative) != nil {
		return fmt.Errorf("the server lists %q, which is not in %q", file.Name, p.Prefix)
	} else if p.Exclude.cover(relative) {
		return nil
	}
	path, err := places.place(relative)
	if err != nil {
		p.report(Outcome{Name: file.Name, Err: fmt.Errorf("cannot save %s: %w", file.Name, err)})
		return context.Cause(ctx)
	}
	if file.Size <= smallFile {
		opts.Push, opts.Connections = true, 0
	}
	return p.start(ctx, Outcome{Name: file.Name, Path: path}, file.Size, func(progress func(client.Progress)) (client.Result, error) {
		if p.DryRun {
			return foresee(ctx, path, file, opts)
		}
		opts.Progress = progress
		result, err := p.Client.GetFile(ctx, client.Ref{Name: file.Name}, path, opts)
		if err != nil {
			return result, err
		}
		return result, restoreAttributes(path, result.File)
	})
}

// foresee returns what a download to path would.
func foresee(ctx context.Context, path string, file control.File, opts client.GetOptions) (client.Result, error) {
	result := client.Result{File: file}
	info, err := os.Lstat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return result, nil
	} else if err == nil {
		result.Unchanged, err = hasContent(ctx, path, info, file)
	}
	if err == nil && !result.Unchanged && !opts.Force {
		err = fmt.Errorf("%s has other content: %w", path, fs.ErrExist)
	}
	return result, err
}

// restoreAttributes gives a file that was there before the stored mtime and executable bit.
func restoreAttributes(path string, file control.File) error {
	info, err := os.Lstat(path)
	if err != nil {
		return err
	}
	// Some disks keep no modes or times, which is no reason to fail a download.
	if mode := info.Mode().Perm(); isExecutable(info) != file.Executable && runtime.GOOS != "windows" {
		if mode &^= 0o111; file.Executable {
			mode |= mode & 0o444 >> 2 // for whoever may read it
		}
		_ = os.Chmod(path, mode)
	}
	if !info.ModTime().Equal(file.MTime) {
		_ = os.Chtimes(path, time.Time{}, file.MTime)
	}
	return nil
}
