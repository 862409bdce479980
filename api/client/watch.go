package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/names"
)

// EventReset is an event of [Client.Watch] that no server sends. It says that a snapshot
// follows which replaces all that was known: the cursor was too old, or a snapshot broke off.
const EventReset = "reset"

// WatchOptions configure a watch. The zero value works.
type WatchOptions struct {
	// Prefix starts the name in every event.
	Prefix string
	// Cursor is that of the last event seen, or [control.CursorNow].
	// Without one, the watch begins with a snapshot of the files.
	Cursor string
}

// Watch yields what happens to files, until the loop is left or it has yielded an error,
// as it does when ctx ends. After a lost connection it goes on from the last cursor, and
// misses and repeats nothing but progress. It has a connection of its own, so that a
// slow loop holds up nothing else, and makes the server wait rather than using memory.
// A file that is stored during a snapshot may be both in that and in an event.
func (c *Client) Watch(ctx context.Context, opts WatchOptions) iter.Seq2[control.Event, error] {
	return func(yield func(control.Event, error) bool) {
		ctx, release := c.bind(ctx)
		defer release()
		w := &watch{retrier: retrier{line: c.newLine()}, WatchOptions: opts, yield: yield}
		defer w.line.close()
		w.informed = opts.Cursor != ""
		err := errors.Join(checkText("prefix", opts.Prefix), checkText("cursor", opts.Cursor))
		if max(len(opts.Prefix), len(opts.Cursor)) > names.MaxLength {
			err = control.Errorf(control.CodeInvalidRequest, "a prefix or a cursor is at most 1,024 bytes long")
		}
		if err == nil {
			err = w.run(ctx, func(cn *conn) error { return w.attempt(ctx, cn) })
		}
		if !w.left {
			yield(control.Event{}, err)
		}
	}
}

// A watch is what lasts of a Watch from one connection to the next.
type watch struct {
	retrier
	WatchOptions
	yield func(control.Event, error) bool

	informed bool // the caller knows something that a new snapshot would replace
	ready    bool // the caller has been told so, and no snapshot has begun since
	left     bool
}

type watchMessage struct {
	control.Event
	Error *control.Error `json:"error"`
	// unreadable is set in place of the others.
	unreadable error
}

// attempt returns nil only once the caller has left its loop.
func (w *watch) attempt(ctx context.Context, cn *conn) error {
	defer cn.close() // which ends the watch at the server too
	messages := cn.listen()
	snapshot, err := w.begin(ctx, cn)
	if err != nil {
		return err
	}
	// A watch that merely stays up is making progress, unlike one that fails as it starts.
	defer func(began time.Time) {
		if time.Since(began) > time.Second {
			w.since = time.Time{}
		}
	}(time.Now())
	if snapshot {
		w.Cursor, w.ready = "", false
		if w.informed && !w.pass(control.Event{Event: EventReset}) {
			return nil
		}
		w.informed = false
	}
	for {
		select {
		case m := <-messages:
			if err := m.check(); err != nil {
				return err
			}
			if !w.pass(m.Event) {
				return nil
			}
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-cn.ended:
			return context.Cause(cn.session.Context())
		}
	}
}

// begin makes the request. It waits for the reply alone, since the frame's receipt could be behind events.
func (w *watch) begin(ctx context.Context, cn *conn) (snapshot bool, err error) {
	c, err := cn.send(ctx, control.Request{Op: control.OpWatch, Prefix: w.Prefix, Cursor: w.Cursor})
	if err != nil {
		return false, err
	}
	var result control.WatchResult
	err = c.result(ctx, &result)
	return result.Snapshot, err
}

// pass gives the caller an event, and reports whether it wants more.
func (w *watch) pass(e control.Event) bool {
	if e.Cursor != "" && e.Cursor != w.Cursor {
		w.Cursor, w.since = e.Cursor, time.Time{}
	}
	if e.Event == control.EventReady {
		if w.ready {
			return true
		}
		w.ready = true
	}
	w.informed = true
	w.left = !w.yield(e, nil)
	return !w.left
}

// listen returns the messages of the connection's watch. Nothing more is read until each is taken.
func (cn *conn) listen() <-chan watchMessage {
	messages := make(chan watchMessage)
	cn.mu.Lock()
	defer cn.mu.Unlock()
	cn.onEvent = func(text []byte) {
		// Once one message is dropped, none may pass, or the cursor would move beyond it.
		if cn.session.Context().Err() != nil {
			return
		}
		var m watchMessage
		m.unreadable = json.Unmarshal(text, &m)
		select {
		case messages <- m:
		case <-cn.session.Context().Done():
		}
	}
	return messages
}

func (m watchMessage) check() error {
	switch {
	case m.unreadable != nil:
		return fmt.Errorf("the server sent an event that is not Haul's: %w", m.unreadable)
	case m.Error != nil:
		return m.Error
	case m.File != nil:
		return checkFile(*m.File)
	case m.State != nil:
		return names.Check(m.State.Name)
	}
	return nil
}
