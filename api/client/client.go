// Package client stores files on a Haul server and reads them back.
//
// Every transfer is verified against the file's BLAKE3 digest, and survives lost
// connections and server restarts. One that fails anyway resumes, with only the
// missing bytes, when it is made again with the same arguments.
//
// A refusal by the server is a [*control.Error]. Later versions add fields to the
// option structs, so name the fields in their literals.
package client

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/haul/haul/api/control"
)

var (
	// ErrUnreachable says that no connection to the server has ever succeeded.
	ErrUnreachable = errors.New("cannot reach the server")
	// ErrGaveUp says that a passing failure, such as a lost connection, outlasted [Options.RetryFor].
	ErrGaveUp = errors.New("gave up retrying")
	// ErrClosed says that [Client.Close] was called.
	ErrClosed = errors.New("the client is closed")
	// ErrSourceChanged says that a file changed while it was being uploaded. Nothing was published.
	ErrSourceChanged = errors.New("changed during the upload")
	// ErrCaseClash says that the disk takes a download's name for that of another file.
	ErrCaseClash = errors.New("this disk does not tell the two names apart")
	// ErrUnanswered says that a request to create something was sent, but no answer came.
	// It may have succeeded, so it was not repeated.
	ErrUnanswered = errors.New("no answer came, so it may or may not have been created")
)

// Options configure a [Client]. The zero value works, for a server that needs no token.
type Options struct {
	// Token is never sent if the server is given by a link's URL.
	Token string
	// Password is that of a link, if it has one.
	Password string
	// HTTPClient opens the connections. The default is [http.DefaultClient].
	HTTPClient *http.Client
	// RetryFor is how long to keep trying without progress: 10 minutes if zero, and not
	// at all if negative. A server that was never reached is given up after 2 seconds.
	RetryFor time.Duration
	// OnRetry, if set, is told of each failure that will be retried, and after what wait.
	OnRetry func(err error, wait time.Duration)
}

// A Client talks to one server. It is safe for concurrent use, and its
// transfers share one connection, which it opens when first needed.
// Only a download to a writer or with a rate limit, and a watch, have their own.
type Client struct {
	url     *url.URL
	opts    Options
	held    LinkURL // the link by which the server was given, if it was
	line    *line
	reached atomic.Bool
}

// A Ref points to a file. Set one of its fields. Through a share, the zero
// Ref means the file that the URL names, or else the one file that is shared.
type Ref struct {
	// Name means the name's newest version.
	Name string
	// File is the id of one version.
	File string
	// Transfer is the id of a download, and means the version that it is pinned to.
	Transfer string
	// Version, unless 0, goes with Name and picks one of its versions.
	Version int64
}

// resolve returns the Ref to send in place of r.
func (c *Client) resolve(r Ref) Ref {
	return cmp.Or(r, Ref{Name: c.held.Name})
}

func (r Ref) request(op string) control.Request {
	return control.Request{Op: op, Name: r.Name, File: r.File, Transfer: r.Transfer, Version: r.Version}
}

// A Result describes a transfer that is complete, verified and durable.
type Result struct {
	File control.File
	// Transferred counts the bytes of content that this call moved.
	Transferred int64
	// Unchanged says that the destination had this content already.
	Unchanged bool
	// Base is the stored file that an upload was compared with, if any.
	Base *control.File
}

// New returns a Client for the server at an http, https, ws or wss URL, which may have
// a path. A bare host or host:port means http. New does not connect.
//
// With the URL of a share or a drop, the Client acts as that link's holder, and
// names are relative to the link. See [ParseLinkURL].
func New(serverURL string, opts Options) (*Client, error) {
	u, held, err := parseURL(serverURL)
	if err != nil {
		return nil, err
	}
	if held.Secret != "" {
		opts.Token = held.Secret
	}
	if strings.ContainsFunc(opts.Token, func(c rune) bool { return c <= ' ' || c > '~' }) {
		return nil, errors.New("the token or link holds a space, a line break or a character outside ASCII; copy it again")
	}
	opts.RetryFor = cmp.Or(opts.RetryFor, 10*time.Minute)
	opts.HTTPClient = guardRedirects(cmp.Or(opts.HTTPClient, http.DefaultClient))
	c := &Client{url: u, opts: opts, held: held}
	c.line = c.newLine()
	return c, nil
}

// URL returns the server's address, as http or https and without a trailing slash.
// It never holds a link's secret.
func (c *Client) URL() string { return c.url.String() }

// bind returns a context that also ends with Close. A transfer needs one, because
// it can be waiting on its rate limit or hashing, and not on the connection.
func (c *Client) bind(ctx context.Context) (_ context.Context, release func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	stop := context.AfterFunc(c.line.ctx, func() { cancel(ErrClosed) })
	return ctx, func() {
		stop()
		cancel(nil)
	}
}

// Close ends the connection, and with it every call under way.
func (c *Client) Close() error {
	c.line.close()
	return nil
}
