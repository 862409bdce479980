package control

import "time"

// Events of a watch, besides [EventStored]. Webhooks get those that have a cursor.
const (
	// EventExisting gives one file of a snapshot.
	EventExisting = "existing"
	// EventReady ends a snapshot, or follows the reply at once if there is none.
	EventReady = "ready"
	// EventRemoved says that a file was removed, or has expired.
	EventRemoved = "removed"
	// EventDownloaded says that a download reached the end of a file.
	EventDownloaded = "downloaded"
	// EventEnded says, with an error, that the server cannot go on with a watch.
	EventEnded = "ended"
	// EventProgress gives an unfinished transfer that has changed. It has no cursor, and is not replayed.
	EventProgress = "progress"
)

// CursorNow starts a watch at the present, with no snapshot.
const CursorNow = "now"

// An Event is something that a watch reports.
type Event struct {
	Event string `json:"event"`
	// Cursor, if set, resumes a watch after this event.
	Cursor string    `json:"cursor,omitempty"`
	Time   time.Time `json:"time,omitzero"`
	// By is the id of the token or link that caused the event, if any did.
	By    string    `json:"by,omitempty"`
	File  *File     `json:"file,omitempty"`
	State *Transfer `json:"state,omitempty"`
}

// WatchResult answers a watch. Its events follow, each with the request's id in the field "watch".
type WatchResult struct {
	// Snapshot says that the existing files come first, because there was no cursor or it was too old.
	Snapshot bool `json:"snapshot"`
}
