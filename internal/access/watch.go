package access

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/catalog"
)

const (
	watchPage     = 256
	progressEvery = time.Second
)

// A Watch reports what happens to the files under a prefix. It reads the catalog at the pace
// of whoever takes its events, so a slow watcher holds nothing and misses nothing.
type Watch struct {
	// Snapshot says that the existing files come first.
	Snapshot bool

	caller *Caller
	prefix string
	after  int64
	since  time.Time
	seen   map[string]time.Time // when each transfer had last changed, as reported
}

// Watch begins a watch after the event with the given cursor. With none, or one that is too old, it begins with a snapshot.
func (c *Caller) Watch(ctx context.Context, prefix, cursor string) (*Watch, error) {
	if c.isLink() {
		return nil, c.Need(control.ScopeAdmin)
	}
	prefix, err := c.narrow(prefix)
	if err != nil {
		return nil, err
	}
	oldest, newest, err := c.gate.catalog.EventSpan(ctx)
	w := &Watch{caller: c, prefix: prefix, after: newest, Snapshot: cursor != control.CursorNow, since: time.Now()}
	if err != nil || cursor == "" || cursor == control.CursorNow {
		return w, err
	}
	number, err := strconv.ParseInt(cursor, 10, 64)
	if err != nil {
		return nil, invalid("%.40q is no cursor; give one from an event, or %q", cursor, control.CursorNow)
	}
	if oldest <= number && number <= newest {
		w.after, w.Snapshot = number, false
	}
	return w, nil
}

// Run passes events to send until that fails or ctx ends. A file that is stored
// while the snapshot is taken may be both in that and in an event.
func (w *Watch) Run(ctx context.Context, send func(control.Event) error) error {
	if err := w.sendSnapshot(ctx, send); err != nil {
		return err
	}
	if err := send(control.Event{Event: control.EventReady, Cursor: strconv.FormatInt(w.after, 10)}); err != nil {
		return err
	}
	tick := time.NewTicker(progressEvery)
	defer tick.Stop()
	for {
		news := w.caller.gate.catalog.NextEvent()
		if err := w.sendRecorded(ctx, send); err != nil {
			return err
		}
		select {
		case <-news:
		case <-tick.C:
			if err := w.sendProgress(ctx, send); err != nil {
				return err
			}
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func (w *Watch) sendSnapshot(ctx context.Context, send func(control.Event) error) error {
	for after, more := "", w.Snapshot; more; {
		files, err := w.caller.gate.engine.Files(ctx, w.prefix, after, watchPage)
		if err != nil {
			return err
		}
		for _, f := range files {
			if err := send(control.Event{Event: control.EventExisting, File: &f.File}); err != nil {
				return err
			}
			after = f.Name
		}
		more = len(files) == watchPage
	}
	return nil
}

func (w *Watch) sendRecorded(ctx context.Context, send func(control.Event) error) error {
	for more := true; more; {
		events, err := w.caller.gate.catalog.Events(ctx, w.after, watchPage)
		if err != nil {
			return err
		}
		for _, e := range events {
			if e.Number != w.after+1 {
				return control.Errorf(control.CodeUnavailable, "this watch fell so far behind that events were forgotten; watch again")
			}
			if w.after = e.Number; strings.HasPrefix(e.File.Name, w.prefix) {
				if err := send(e.Event); err != nil {
					return err
				}
			}
		}
		more = len(events) == watchPage
	}
	return nil
}

// covers picks the transfers of the caller and its links, or everyone's for an admin.
func (w *Watch) covers(t catalog.Transfer) bool {
	return strings.HasPrefix(t.Name, w.prefix) && (t.Account == w.caller.ID() || w.caller.has(control.ScopeAdmin))
}

// Transfer returns a transfer whose progress the watch reports, if that is still unfinished. It may be called during Run.
func (w *Watch) Transfer(ctx context.Context, id string) (_ control.Transfer, ok bool, _ error) {
	t, err := w.caller.gate.catalog.Transfer(ctx, id)
	if err != nil && !errors.Is(err, catalog.ErrNotFound) {
		return control.Transfer{}, false, err
	} else if err != nil || t.Finished || !w.covers(t) {
		return control.Transfer{}, false, nil
	}
	return w.caller.Describe(t), true, nil
}

func (w *Watch) sendProgress(ctx context.Context, send func(control.Event) error) error {
	c, now := w.caller, time.Now()
	// A change bears the time at which it began, and shows only once it is committed.
	changed, err := c.gate.catalog.ChangedTransfers(ctx, w.since.Add(-2*progressEvery), MaxPage)
	if err != nil {
		return err
	}
	seen := make(map[string]time.Time, len(changed))
	for _, t := range changed {
		seen[t.ID] = t.Updated
		if !w.seen[t.ID].Equal(t.Updated) && w.covers(t) {
			if err := send(control.Event{Event: control.EventProgress, Time: t.Updated, By: t.Owner, State: new(c.Describe(t))}); err != nil {
				return err
			}
		}
	}
	w.since, w.seen = now, seen
	return nil
}
