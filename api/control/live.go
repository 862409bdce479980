package control

import "time"

// KeyHeader holds the secret by which either side of a live send gets its place back.
// docs/live.md describes those sessions.
const KeyHeader = "Haul-Key"

// Events of a live send.
const (
	// EventOffer is the first message of a session, and has an [Offer] in the field "offer".
	EventOffer = "offer"
	// EventJoined and EventLeft tell of the other side.
	EventJoined = "joined"
	EventLeft   = "left"
)

// An Offer describes a live send.
type Offer struct {
	Code string `json:"code"`
	URL  string `json:"url"`
	Name string `json:"name"`
	// Size is [UnknownSize] for a stream.
	Size       int64     `json:"size"`
	MTime      time.Time `json:"mtime,omitzero"`
	Executable bool      `json:"executable,omitempty"`
	// Expires is when the code stops letting a receiver in.
	Expires time.Time `json:"expires"`
}
