// Package client stores files on a Haul server and reads them back.
//
// Every transfer is verified against the file's BLAKE3 digest, and survives lost
// connections and server restarts. One that fails anyway resumes, with only the
// missing bytes, when it is made again with the same arguments.
//
// A refusal by the server is a [*control.Error].
package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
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
	// ErrClosed says that [Client.Close] was called.
	ErrClosed = errors.New("the client is closed")
	// ErrSourceChanged says that a file changed while it was being uploaded. Nothing was published.
	ErrSourceChanged = errors.New("changed during the upload")
	// ErrCaseClash says that the disk takes a download's name for that of another file.
	ErrCaseClash = errors.New("this disk does not tell the two names apart")
)

// Options configure a [Client]. The zero value works, for a server that needs no token.
type Options struct {
	Token string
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
// Only a download to a writer or with a rate limit has one of its own.
type Client struct {
	url     *url.URL
	opts    Options
	link    *link
	reached atomic.Bool
}

// A Ref points to a file. Set one of its fields.
type Ref struct {
	// Name means the name's newest version.
	Name string
	// File is the id of one version.
	File string
	// Transfer is the id of a download, and means the version that it is pinned to.
	Transfer string
}

func (r Ref) request(op string) control.Request {
	return control.Request{Op: op, Name: r.Name, File: r.File, Transfer: r.Transfer}
}

// A Result describes a transfer that is complete, verified and durable.
type Result struct {
	File control.File
	// Transferred counts the bytes of content that this call moved.
	Transferred int64
	// Unchanged says that the destination had this content already.
	Unchanged bool
}

// New returns a Client for the server at an http, https, ws or wss URL, which may have
// a path. A bare host or host:port means http. New does not connect.
func New(serverURL string, opts Options) (*Client, error) {
	u, err := parseURL(serverURL)
	if err != nil {
		return nil, err
	}
	if strings.ContainsFunc(opts.Token, func(c rune) bool { return c <= ' ' || c > '~' }) {
		return nil, errors.New("the token holds a space, a line break or a character outside ASCII; copy it again")
	}
	opts.RetryFor = cmp.Or(opts.RetryFor, 10*time.Minute)
	c := &Client{url: u, opts: opts}
	c.link = c.newLink()
	return c, nil
}

func parseURL(text string) (*url.URL, error) {
	text = strings.TrimSpace(text)
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" {
		return nil, errors.New("the server's address is not a URL like https://haul.example.org or 127.0.0.1:8420")
	}
	if u.User != nil {
		return nil, errors.New("the server's address holds a user name; leave it out, and give a token instead")
	}
	switch u.Scheme {
	case "http", "https":
	case "ws", "wss": // such a URL is likely to be that of the endpoint itself
		u.Scheme = "http" + strings.TrimPrefix(u.Scheme, "ws")
		u.Path = strings.TrimSuffix(strings.TrimRight(u.Path, "/"), "/camp")
	default:
		return nil, fmt.Errorf("the server's address starts with %q; use http or https", u.Scheme)
	}
	return &url.URL{Scheme: u.Scheme, Host: strings.ToLower(u.Host), Path: strings.TrimRight(u.Path, "/")}, nil
}

// URL returns the server's address, as http or https and without a trailing slash.
func (c *Client) URL() string { return c.url.String() }

// bind returns a context that also ends with Close. A transfer needs one, because
// it can be waiting on its rate limit or hashing, and not on the connection.
func (c *Client) bind(ctx context.Context) (_ context.Context, release func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	stop := context.AfterFunc(c.link.ctx, func() { cancel(ErrClosed) })
	return ctx, func() {
		stop()
		cancel(nil)
	}
}

// Close ends the connection, and with it every call under way.
func (c *Client) Close() error {
	c.link.close()
	return nil
}
