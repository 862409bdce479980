package control

import (
	"encoding/json"
	"fmt"
	"math"
	"time"

	"github.com/haul/haul/api/ranges"
)

const (
	// BlockSize is the length of the aligned blocks by which content is hashed.
	BlockSize = 1 << 20
	// UnknownSize is the size of a stream whose length is not known yet.
	UnknownSize = -1
	// MaxOffset is the highest offset in any message: the largest whole number
	// that JavaScript holds exactly. A stream's last missing range ends here.
	MaxOffset = 1<<53 - 1
)

// A File is one immutable version of a name.
type File struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	// Version counts from 1 for each name.
	Version int64 `json:"version"`
	Size    int64 `json:"size"`
	// BLAKE3 is the content's digest in lower-case hex, as b3sum prints it.
	BLAKE3 string `json:"blake3"`
	// MTime is the modification time that the sender gave, else Created.
	MTime   time.Time `json:"mtime"`
	Created time.Time `json:"created"`
	Expires time.Time `json:"expires,omitzero"`
	// Executable says that the sender's file had the executable bit.
	Executable bool `json:"executable,omitempty"`
	// Damaged says that the server has found the content not to match its digest.
	// Uploading the same bytes again repairs it.
	Damaged bool `json:"damaged,omitempty"`
}

// The directions of a [Transfer].
const (
	Upload   = "upload"
	Download = "download"
)

// A Transfer is the record of an unfinished upload or download.
type Transfer struct {
	ID        string `json:"id"`
	Direction string `json:"direction"`
	Name      string `json:"name"`
	// File is the id of the version that a download is pinned to.
	File string `json:"file,omitempty"`
	Size int64  `json:"size"`
	// Done counts the bytes that are durable at the receiving end.
	Done    int64      `json:"done"`
	Missing ranges.Set `json:"missing"`
	Created time.Time  `json:"created"`
	Updated time.Time  `json:"updated"`
	// Expires is when the transfer will be deleted if it stays idle.
	Expires time.Time `json:"expires"`
}

// A Time is a moment in a request. It is written as RFC 3339 text, and read
// from that or from a number of seconds since 1970.
type Time struct{ time.Time }

// UnmarshalJSON implements [json.Unmarshaler].
func (t *Time) UnmarshalJSON(data []byte) error {
	const year1, year10000 = -62135596800, 253402300800
	var seconds *float64
	switch {
	case json.Unmarshal(data, &seconds) != nil:
		if t.Time.UnmarshalJSON(data) == nil && t.Unix() >= year1 && t.Unix() < year10000 {
			return nil
		}
	case seconds == nil:
		return nil
	case *seconds >= year1 && *seconds < year10000:
		whole, fraction := math.Modf(*seconds)
		t.Time = time.Unix(int64(whole), int64(math.Round(fraction*1e6))*1e3).UTC()
		return nil
	}
	return fmt.Errorf("a time is RFC 3339 text or seconds since 1970, in the years 1 to 9999, not %.60q", data)
}
