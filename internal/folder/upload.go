package folder

import (
	"context"
	"iter"
	"os"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
)

// Upload stores the regular files below the job's folder. It returns only an error that ended
// the whole job; that of a single entry goes to Report. Opts apply to each file.
func (j Job) Upload(ctx context.Context, opts client.PutOptions) error {
	return j.run(ctx, j.sizeOnDisk, func(ctx context.Context, p *pipeline) error {
		next, stop := iter.Pull2(j.Client.List(ctx, client.ListOptions{Prefix: j.Prefix}))
		defer stop()
		stored := &listing{next: next}
		if err := stored.advance(); err != nil {
			return err
		}
		opts.LimitRate, opts.SharedLimit = 0, p.limit
		w := walker{j, func(f found) error {
			if f.info == nil {
				p.report(f.Outcome)
				return context.Cause(ctx)
			}
			previous, err := stored.find(f.Name)
			if err != nil {
				return err
			}
			u := upload{found: f, previous: previous, listed: !stored.refused, opts: opts}
			return p.start(ctx, f.Outcome, f.info.Size(), func(progress func(client.Progress)) (client.Result, error) {
				u.opts.Progress = progress
				return u.send(ctx, j)
			})
		}}
		return w.walk(j.Dir, "")
	})
}

func (j Job) sizeOnDisk(ctx context.Context) (total int64) {
	j.Warn = func(string) {}
	w := walker{j, func(f found) error {
		if f.info != nil {
			total += f.info.Size()
		}
		return ctx.Err()
	}}
	_ = w.walk(j.Dir, "") // fails only once the job has ended
	return total
}

// A listing answers questions about names, asked in ascending order, in one pass.
type listing struct {
	next    func() (control.File, error, bool)
	current *control.File // nil at the end
	refused bool          // the token may not list
}

func (l *listing) advance() error {
	file, err, ok := l.next()
	if l.current = nil; control.CodeOf(err) == control.CodeForbidden {
		l.refused = true
		return nil
	} else if ok && err == nil {
		l.current = &file
	}
	return err
}

// find returns the newest version of name, or nil.
func (l *listing) find(name string) (*control.File, error) {
	for l.current != nil && l.current.Name < name {
		if err := l.advance(); err != nil {
			return nil, err
		}
	}
	if l.current == nil || l.current.Name != name {
		return nil, nil //nolint:nilnil // the name is new
	}
	return l.current, nil
}

type upload struct {
	found
	previous *control.File
	listed   bool // without a previous, the name is known to be new
	opts     client.PutOptions
}

func (u *upload) send(ctx context.Context, j Job) (client.Result, error) {
	size := u.info.Size()
	differs := u.listed && (u.previous == nil || u.previous.Size != size)
	if u.previous != nil && !u.previous.Damaged && !u.opts.Whole && (j.DryRun || u.onlyContentMatters()) {
		same, err := hasContent(ctx, u.Path, u.info, *u.previous)
		if err != nil {
			return client.Result{}, err
		} else if same {
			return client.Result{File: *u.previous, Unchanged: true}, nil
		}
		differs = true
	}
	if j.DryRun {
		return client.Result{File: control.File{Name: u.Name, Size: size}}, checkReadable(u.Path)
	}
	if size <= smallFile {
		u.opts.Push, u.opts.Connections = u.opts.Push || u.opts.Whole || differs, 0
	}
	return j.Client.PutFile(ctx, u.Path, u.Name, u.opts)
}

// onlyContentMatters reports whether a put of the same content would change nothing on the server.
func (u *upload) onlyContentMatters() bool {
	p := u.previous
	return p.MTime.Equal(u.info.ModTime()) && p.Executable == isExecutable(u.info) &&
		p.Expires.IsZero() && u.opts.ExpiresIn == 0 && (u.opts.Keep == 0 || p.Version <= int64(u.opts.Keep))
}

func checkReadable(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	return f.Close()
}
