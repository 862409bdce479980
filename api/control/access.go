package control

import "time"

// The scopes of a token. Admin includes the others.
const (
	ScopeRead   = "read"
	ScopeWrite  = "write"
	ScopeDelete = "delete"
	ScopeShare  = "share"
	ScopeAdmin  = "admin"
)

// The kinds of credential.
const (
	KindToken = "token"
	// KindShare is a link that reads one file, or a folder.
	KindShare = "share"
	// KindDrop is a link that only adds files.
	KindDrop = "drop"
)

// PasswordHeader carries a link's password, percent-encoded, beside its secret as the bearer token.
const PasswordHeader = "Haul-Password"

// An Identity says what a credential is and may do.
type Identity struct {
	ID   string `json:"id"`
	Kind string `json:"kind"`
	// Scopes is empty for a link.
	Scopes []string `json:"scopes"`
	// Prefix, if set, starts every name that a token can reach.
	Prefix string `json:"prefix,omitempty"`
	// Quota and Used are as in [Token].
	Quota int64 `json:"quota,omitempty"`
	Used  int64 `json:"used,omitempty"`
	// Server is the version of the server's program.
	Server string `json:"server"`
}

// A TokenRequest asks for a new token.
type TokenRequest struct {
	Label  string   `json:"label,omitempty"`
	Scopes []string `json:"scopes"`
	Prefix string   `json:"prefix,omitempty"`
	// Quota is in bytes, and 0 means none.
	Quota int64 `json:"quota,omitempty"`
	// ExpiresIn is in seconds, and 0 means never.
	ExpiresIn int64 `json:"expires_in,omitempty"`
}

// A Token is a credential for a person or a program.
type Token struct {
	ID     string   `json:"id"`
	Label  string   `json:"label,omitempty"`
	Scopes []string `json:"scopes"`
	Prefix string   `json:"prefix,omitempty"`
	Quota  int64    `json:"quota,omitempty"`
	// Used counts the bytes of the files and unfinished uploads of the token and its drops.
	Used    int64     `json:"used"`
	Created time.Time `json:"created"`
	Expires time.Time `json:"expires,omitzero"`
	// Secret is given only once, when the token is made.
	Secret string `json:"token,omitempty"`
}

// TokensResult is one page of tokens.
type TokensResult struct {
	Tokens []Token `json:"tokens"`
	// Cursor is set when another page follows.
	Cursor string `json:"cursor,omitempty"`
}

// A LinkRequest asks for a new link. A limit of 0 means none.
type LinkRequest struct {
	Kind string `json:"kind"`
	// Name is the file or the folder to share, or the folder that a drop adds to.
	// A share of a file stays with the version that is newest now.
	Name string `json:"name,omitempty"`
	// File is the id of a version to share, instead of Name.
	File     string `json:"file,omitempty"`
	Label    string `json:"label,omitempty"`
	Password string `json:"password,omitempty"`
	// ExpiresIn is in seconds. No link outlasts the token that made it.
	ExpiresIn    int64 `json:"expires_in,omitempty"`
	MaxDownloads int64 `json:"max_downloads,omitempty"`
	// MaxSize and MaxFiles limit what a drop takes in all.
	MaxSize  int64 `json:"max_size,omitempty"`
	MaxFiles int64 `json:"max_files,omitempty"`
}

// A Link is a share or a drop, as its maker sees it.
type Link struct {
	ID   string `json:"id"`
	Kind string `json:"kind"`
	// Name ends in a slash for a folder, or is empty for the top one.
	Name         string `json:"name"`
	File         string `json:"file,omitempty"`
	Label        string `json:"label,omitempty"`
	HasPassword  bool   `json:"has_password"`
	MaxDownloads int64  `json:"max_downloads,omitempty"`
	Downloads    int64  `json:"downloads"`
	MaxSize      int64  `json:"max_size,omitempty"`
	MaxFiles     int64  `json:"max_files,omitempty"`
	// Size and Files count what a drop has taken, and what is on its way.
	Size    int64     `json:"size"`
	Files   int64     `json:"files"`
	Created time.Time `json:"created"`
	Expires time.Time `json:"expires,omitzero"`
	// URL is the link's page, and DownloadURL a share's bytes.
	// They hold the secret, so they are given only once, when the link is made.
	URL         string `json:"url,omitempty"`
	DownloadURL string `json:"download_url,omitempty"`
}

// LinksResult is one page of links.
type LinksResult struct {
	Links []Link `json:"links"`
	// Cursor is set when another page follows.
	Cursor string `json:"cursor,omitempty"`
}

// A LinkView is a link as its holder sees it. Names are relative to the link.
type LinkView struct {
	Kind  string `json:"kind"`
	Label string `json:"label,omitempty"`
	// Name is that of the shared file, or the last part of the shared folder's.
	Name    string    `json:"name,omitempty"`
	Expires time.Time `json:"expires,omitzero"`
	// File is set for a share of one file.
	File *File `json:"file,omitempty"`
	// Files is one page of a shared folder, and Cursor is set when another follows.
	Files  []File `json:"files,omitempty"`
	Cursor string `json:"cursor,omitempty"`
	// DownloadURL gives the file, or the folder as a zip.
	DownloadURL string `json:"download_url,omitempty"`
	// Each of these is nil where the link has no such limit.
	DownloadsLeft *int64 `json:"downloads_left,omitempty"`
	BytesLeft     *int64 `json:"bytes_left,omitempty"`
	FilesLeft     *int64 `json:"files_left,omitempty"`
}

// A Ticket stands in for its maker's credential in one WebSocket upgrade, where it would show in a URL.
type Ticket struct {
	Ticket  string    `json:"ticket"`
	Expires time.Time `json:"expires"`
}
