// Package control defines the JSON messages that Haul clients and servers exchange
// in CAMP UTF8DATA frames, and the errors that they share with the HTTP API.
// docs/protocol.md describes each operation.
//
// Later versions add fields and operations. Name the fields in struct literals,
// and ignore fields and events that you do not know.
package control

import (
	"encoding/json"

	"github.com/haul/haul/api/ranges"
)

// Operations.
const (
	OpPut       = "put"
	OpCommit    = "commit"
	OpStore     = "store"
	OpDiscard   = "discard"
	OpGet       = "get"
	OpHave      = "have"
	OpHashes    = "hashes"
	OpAbort     = "abort"
	OpCancel    = "cancel"
	OpStat      = "stat"
	OpList      = "list"
	OpRemove    = "remove"
	OpTransfers = "transfers"
	OpWhoami    = "whoami"
	OpVerify    = "verify"
	OpChunks    = "chunks"
	OpCopy      = "copy"
	OpFollow    = "follow"
	OpWatch     = "watch"
)

// Modes of a get.
const (
	ModePull = "pull"
	ModePush = "push"
)

// Events.
const (
	// EventStored says that a plain upload or, in a watch, any upload has become a file.
	EventStored = "stored"
	// EventDurable gives all the ranges of an upload that are durable so far.
	EventDurable = "durable"
	// EventShutdown says that the server is stopping, and will close the session within its grace. Connect anew.
	EventShutdown = "shutdown"
)

// GroupBlocks is the span, besides 1, that a hashes request may ask for.
const GroupBlocks = 256

// MaxStore is the largest file that a store takes.
const MaxStore = 64 << 10

// A Request asks the server for one operation. Each reads only its own fields.
type Request struct {
	// ID is any JSON number or string. The reply repeats it.
	ID json.RawMessage `json:"id"`
	Op string          `json:"op"`

	Name     string  `json:"name,omitempty"`
	File     string  `json:"file,omitempty"`
	Transfer string  `json:"transfer,omitempty"`
	Tx       *uint32 `json:"tx,omitempty"`
	// Version picks one version of Name.
	Version int64 `json:"version,omitempty"`

	Size  *int64 `json:"size,omitempty"`
	Key   string `json:"key,omitempty"`
	MTime Time   `json:"mtime,omitzero"`
	// ExpiresIn is the seconds from the commit until the file is removed, or 0 for never.
	ExpiresIn  int64 `json:"expires_in,omitempty"`
	Executable bool  `json:"executable,omitempty"`
	// Keep has the commit remove all but this many of the name's newest versions.
	Keep int64 `json:"keep,omitempty"`
	// Join makes a put add a connection to its transfer, and take over from none.
	Join bool `json:"join,omitempty"`
	// Resize lets a put find its transfer although the size has changed.
	Resize bool   `json:"resize,omitempty"`
	BLAKE3 string `json:"blake3,omitempty"`

	Mode   string      `json:"mode,omitempty"`
	Have   *ranges.Set `json:"have,omitempty"`
	Ranges ranges.Set  `json:"ranges,omitzero"`

	First int64 `json:"first,omitempty"`
	Count int64 `json:"count,omitempty"`
	// Span is the number of blocks under each value: 1, the default, or [GroupBlocks].
	Span int64 `json:"span,omitempty"`

	Offset  int64  `json:"offset,omitempty"`
	Average int64  `json:"average,omitempty"`
	Copies  []Copy `json:"copies,omitempty"`
	Upload  string `json:"upload,omitempty"`

	// Request is the ID of the request to cancel.
	Request json.RawMessage `json:"request,omitempty"`

	Prefix string `json:"prefix,omitempty"`
	// Search is text that each name listed holds, in any letter case.
	Search string `json:"search,omitempty"`
	// Versions lists every version, and not only the newest.
	Versions bool   `json:"versions,omitempty"`
	Cursor   string `json:"cursor,omitempty"`
	Limit    int    `json:"limit,omitempty"`
}

// A Message comes from the server. It is a reply if ID is set, with one of
// Result, Error and Progress, and otherwise an event.
type Message struct {
	ID       json.RawMessage `json:"id,omitempty"`
	Result   json.RawMessage `json:"result,omitempty"`
	Error    *Error          `json:"error,omitempty"`
	Progress *Progress       `json:"progress,omitempty"`

	// Watch, if set, is the ID of the watch whose [Event] this message is.
	Watch json.RawMessage `json:"watch,omitempty"`

	Event    string      `json:"event,omitempty"`
	Tx       *uint32     `json:"tx,omitempty"`
	Transfer string      `json:"transfer,omitempty"`
	File     *File       `json:"file,omitempty"`
	Ranges   *ranges.Set `json:"ranges,omitempty"`
	// Grace is in seconds.
	Grace int64 `json:"grace,omitempty"`
}

// Progress says that a slow request is still running.
type Progress struct {
	Seconds int64 `json:"seconds"`
}

// PutResult answers a put.
type PutResult struct {
	Transfer string     `json:"transfer,omitempty"`
	Missing  ranges.Set `json:"missing"`
	// File is set when there is nothing to upload: the transfer named was committed
	// before, or the name's newest version has the digest given.
	File *File `json:"file,omitempty"`
	// Previous is the name's newest version, if the token may know of it.
	Previous *File `json:"previous,omitempty"`
}

// StoreResult answers a store.
type StoreResult struct {
	File File `json:"file"`
	// Unchanged says that the name's newest version had this content already.
	Unchanged bool `json:"unchanged,omitempty"`
}

// GetResult answers a get.
type GetResult struct {
	Transfer string     `json:"transfer"`
	Tx       uint32     `json:"tx"`
	File     File       `json:"file"`
	Missing  ranges.Set `json:"missing"`
}

// FileResult answers a commit or a stat.
type FileResult struct {
	File File `json:"file"`
}

// MissingResult answers a discard or a have.
type MissingResult struct {
	Missing ranges.Set `json:"missing"`
}

// HashesResult answers a hashes request. A value is "" where an upload lacks bytes.
type HashesResult struct {
	Hashes []string `json:"hashes"`
	// Total is the number of values in the whole file at the span asked for.
	Total int64 `json:"total"`
}

// VerifyResult answers a verify request.
type VerifyResult struct {
	// Damaged are the blocks, of those checked, that no longer have their values.
	Damaged ranges.Set `json:"damaged"`
}

// FilesResult answers a list, with one page, or a remove, with what was removed.
type FilesResult struct {
	Files []File `json:"files"`
	// Cursor is set when another page follows.
	Cursor string `json:"cursor,omitempty"`
}

// TransfersResult answers a transfers request with one page.
type TransfersResult struct {
	Transfers []Transfer `json:"transfers"`
	// Cursor is set when another page follows.
	Cursor string `json:"cursor,omitempty"`
}

// ChunksResult answers a chunks request with the content-defined pieces from its offset on.
type ChunksResult struct {
	File File `json:"file"`
	// Pieces is packed: for each, its length in 4 bytes and the first 8 of its BLAKE3 digest.
	Pieces []byte `json:"pieces"`
	// Next is the offset to ask for next, or the file's size after the last piece.
	Next int64 `json:"next"`
}

// A Copy has the server put Length bytes from the offset From of a stored file at the offset To of an upload.
type Copy struct {
	To     int64 `json:"to"`
	From   int64 `json:"from"`
	Length int64 `json:"length"`
}

// FollowResult answers a follow request.
type FollowResult struct {
	// Upload names the upload in later requests. It is not the transfer's id.
	Upload string `json:"upload,omitempty"`
	Size   int64  `json:"size"`
	// Done counts its durable bytes, and Active says that a sender is connected.
	Done   int64 `json:"done"`
	Active bool  `json:"active"`
	// Tx, if set, is a push of the whole blocks from the request's offset on that have these Hashes.
	Tx     *uint32  `json:"tx,omitempty"`
	Hashes []string `json:"hashes,omitempty"`
	// File is set once the upload has become one, or if the name has no upload under way.
	File *File `json:"file,omitempty"`
}
