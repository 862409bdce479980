package client

import (
	"context"
	"crypto/tls"
	"encoding/json"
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

// A link is a connection that is opened again whenever it is needed and gone.
type link struct {
	client *Client
	ctx    context.Context
	cancel context.CancelCauseFunc
	// current holds the latest connection, or nil. Whoever takes it out may replace it.
	current chan *conn
}

// newLink returns a link that closes with the Client's first, if not before.
func (c *Client) newLink() *link {
	parent := context.Background()
	if c.link != nil {
		parent = c.link.ctx
	}
	l := &link{client: c, current: make(chan *conn, 1)}
	l.ctx, l.cancel = context.WithCancelCause(parent)
	l.current <- nil
	return l
}

// connect returns the open connection, or opens one.
func (l *link) connect(ctx context.Context) (cn *conn, err error) {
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
	session, err := camp.Dial(ctx, c.url.JoinPath("camp").String(), camp.DialOptions{
		Options: camp.Options{Heartbeat: heartbeat, Timeout: silence}, Token: c.opts.Token, HTTPClient: c.opts.HTTPClient,
	})
	if err != nil {
		return nil, c.dialError(err)
	}
	c.reached.Store(true)
	return newConn(l.ctx, session), nil
}

func (l *link) close() {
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
		_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
		if untrusted || errors.Is(err, http.ErrSchemeMismatch) {
			return fmt.Errorf("connect to %s: %w", c.url, err)
		}
		if errors.Is(err, io.EOF) {
			err = errors.New("the connection closed before the server answered")
		}
		return transient{err}
	}
	var problem struct {
		Code, Detail string
		Retry        bool
	}
	if json.Unmarshal(refused.Body, &problem) == nil && problem.Code != "" && problem.Code != control.CodeNotFound {
		return &control.Error{Code: problem.Code, Message: problem.Detail, Retry: problem.Retry || problem.Code == camp.CodeSIDInUse}
	}
	if status := refused.StatusCode; status >= 500 || status == http.StatusTooManyRequests || status == http.StatusRequestTimeout {
		return transient{err} // a proxy, whose server is away
	}
	return fmt.Errorf("%s is not a Haul server, or not its whole address: %w", c.url, err)
}
