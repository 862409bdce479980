package campdoor

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/haul/haul/api/control"
)

const maxWatches = 16

// A watchEvent is an event, addressed to the watch that asked for it.
type watchEvent struct {
	Watch json.RawMessage `json:"watch"`
	control.Event
	Error *control.Error `json:"error,omitempty"`
}

// watch begins a watch. Its events follow the reply, until a cancel names its request.
func (c *conn) watch(ctx context.Context, r *request) (result control.WatchResult, err error) {
	w, err := c.caller.Watch(ctx, r.Prefix, r.Cursor)
	if err != nil {
		return result, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := context.Cause(ctx); err != nil { // a cancel came before the watch was listed
		return result, err
	}
	id := string(r.ID)
	if len(c.watches) >= maxWatches || c.watches[id] != nil {
		return result, &control.Error{Code: control.CodeLimitExceeded, Message: fmt.Sprintf("a connection has up to %d watches, each with its own id; cancel one", maxWatches)}
	}
	watching, cancel := context.WithCancel(c.session.Context())
	c.watches[id] = cancel
	r.afterReply = func() {
		c.work.Go(func() {
			defer cancel()
			err := w.Run(watching, func(e control.Event) error {
				c.send(watchEvent{Watch: r.ID, Event: e})
				return context.Cause(watching)
			})
			c.mu.Lock()
			delete(c.watches, id)
			c.mu.Unlock()
			if watching.Err() == nil {
				c.send(watchEvent{Watch: r.ID, Event: control.Event{Event: control.EventEnded}, Error: c.explain(err)})
			}
		})
	}
	return control.WatchResult{Snapshot: w.Snapshot}, nil
}
