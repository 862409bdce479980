package client

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
)

const (
	dialTimeout = 15 * time.Second
	// The silence that is borne outlasts a server's heartbeat, which is all
	// that it sends while its storage holds it up.
	heartbeat = 5 * time.Second
	silence   = 20 * time.Second
)

// A line is a connection that is opened again whenever it is needed and gone.
type line struct {
	client *Client
	ctx    context.Context
	cancel context.CancelCauseFunc
	// current holds the latest connection, or nil. Whoever takes it out may replace it.
	current chan *conn
	// live, if set, makes it the line of a live send.
	live *liveRoute
}

// newLine returns a line that closes with the Client's first, if not before.
func (c *Client) newLine() *line {
	parent := context.Background()
	if c.line != nil {
		parent = c.line.ctx
	}
	l := &line{client: c, current: make(chan *conn, 1)}
	l.ctx, l.cancel = context.WithCancelCause(parent)
	l.current <- nil
	return l
}

// connect returns the open connection, or opens one.
func (l *line) connect(ctx context.Context) (cn *conn, err error) {
	select {
	case cn = <-l.current:
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	defer func() { l.current <- cn }()
	if cn != nil && cn.session.Context().Err() == nil {
		return cn, nil
	}
	if err := context.Cause(l.ctx); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	defer context.AfterFunc(l.ctx, cancel)()
	c := l.client
	opts := camp.DialOptions{Options: camp.Options{Heartbeat: heartbeat, Timeout: silence}, HTTPClient: c.opts.HTTPClient}
	if l.live != nil {
		return l.dialLive(ctx, opts)
	}
	opts.Header = c.credentials()
	session, err := camp.Dial(ctx, c.url.JoinPath("camp").String(), opts)
	if err != nil {
		return nil, c.dialError(err)
	}
	c.reached.Store(true)
	return newConn(l.ctx, session, nil), nil
}

func (l *line) close() {
	l.cancel(ErrClosed)
	cn := <-l.current
	l.current <- nil
	if cn != nil {
		cn.close()
	}
}

// dialError says why a connection failed, and whether another try may succeed.
func (c *Client) dialError(err error) error {
	refused, answered := errors.AsType[*camp.HandshakeError](err)
	if !answered {
		return c.networkError(err)
	}
	if problem := parseProblem(refused.Body); problem != nil && problem.Code != control.CodeNotFound {
		problem.Retry = problem.Retry || problem.Code == camp.CodeSIDInUse
		return problem
	}
	return c.foreignError(refused.StatusCode, err)
}

// networkError is for a request that got no response.
func (c *Client) networkError(err error) error {
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	if untrusted || errors.Is(err, http.ErrSchemeMismatch) {
		return fmt.Errorf("connect to %s: %w", c.url, err)
	}
	if errors.Is(err, io.EOF) {
		err = errors.New("the connection closed before the server answered")
	}
	return transient{err}
}

// foreignError is for a response that is not Haul's.
func (c *Client) foreignError(status int, err error) error {
	if status >= 500 || status == http.StatusTooManyRequests || status == http.StatusRequestTimeout {
		return transient{err} // a proxy, whose server is away
	}
	return fmt.Errorf("%s is not a Haul server, or not its whole address: %w", c.url, err)
}
