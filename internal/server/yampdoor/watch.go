package yampdoor

import (
	"context"
	"encoding/hex"

	"github.com/haul/haul/api/control"
)

// A watchEvent is an event, with the uid of the watch that asked for it.
type watchEvent struct {
	Watch string `json:"watch"`
	control.Event
}

// watch sends events until it fails or is cancelled. Its result goes out as progress, because a request that is done cannot be cancelled.
func (s *session) watch(ctx context.Context, r *request, fields control.Request) error {
	w, err := s.caller.Watch(ctx, fields.Prefix, fields.Cursor)
	if err != nil {
		return err
	}
	s.send(s.response(r.frame, responseProgress, control.WatchResult{Snapshot: w.Snapshot}))
	id := hex.EncodeToString(r.uid[:])
	return w.Run(ctx, func(e control.Event) error {
		f, err := message(frameEvent, []byte(e.Event), watchEvent{Watch: id, Event: e})
		if err != nil {
			return err
		}
		s.send(f)
		return ctx.Err()
	})
}
