package client

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/livecode"
	"github.com/haul/haul/internal/names"
)

// ParseCode reads a live send's code, in any letter case and with or without its dash, or its link.
// The server is "" unless text is a link.
func ParseCode(text string) (server, code string, ok bool) {
	if code, ok = livecode.Parse(text); ok {
		return "", code, true
	}
	u, _, err := parseURL(text)
	if err != nil {
		return "", "", false
	}
	at := strings.LastIndex(strings.ToLower(u.Path), "/r/")
	if at < 0 || len(strings.ToLower(u.Path)) != len(u.Path) {
		return "", "", false
	}
	if code, ok = livecode.Parse(u.Path[at+len("/r/"):]); !ok {
		return "", "", false
	}
	u.Path = u.Path[:at]
	return u.String(), code, true
}

func (c *Client) codeURL(text string) (string, error) {
	code, ok := livecode.Parse(text)
	if !ok {
		return "", errors.New("a code is 8 letters and digits, like k7mq-x2pd")
	}
	return c.url.JoinPath("r", code).String(), nil
}

// Offer says what is being sent under a code, and leaves the code good. It needs no token.
func (c *Client) Offer(ctx context.Context, code string) (offer control.Offer, err error) {
	ctx, release := c.bind(ctx)
	defer release()
	address, err := c.codeURL(code)
	if err != nil {
		return offer, err
	}
	err = (&retrier{line: c.line}).repeat(ctx, func() error {
		ctx, cancel := context.WithTimeout(ctx, dialTimeout)
		defer cancel()
		req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
		if err != nil {
			return err
		}
		req.Header.Set("Accept", "application/json")
		resp, err := c.opts.HTTPClient.Do(req)
		if err != nil {
			return c.networkError(cmp.Or(errors.Unwrap(err), err)) // without the URL, which holds the code
		}
		defer resp.Body.Close()
		body, err := io.ReadAll(io.LimitReader(resp.Body, 64<<10))
		if err != nil {
			return c.networkError(err)
		} else if problem := parseProblem(body); resp.StatusCode != http.StatusOK && problem != nil {
			c.reached.Store(true)
			return problem
		} else if resp.StatusCode != http.StatusOK || json.Unmarshal(body, &offer) != nil {
			return c.foreignError(resp.StatusCode, fmt.Errorf("it answered %s", resp.Status))
		}
		c.reached.Store(true)
		return names.Check(offer.Name)
	})
	return offer, err
}

// A liveRoute is how one side of a live send connects.
type liveRoute struct {
	// request returns the address and the headers for the next connection.
	request func() (string, http.Header)
	// refused may put another error in the place of the server's refusal.
	refused func(*control.Error) error
}

func (l *line) dialLive(ctx context.Context, opts camp.DialOptions) (*conn, error) {
	address, header := l.live.request()
	opts.Header = header
	session, err := camp.Dial(ctx, address, opts)
	if err == nil {
		l.client.reached.Store(true)
		const inboxSize = 256 // far more than a server has open
		return newConn(l.ctx, session, make(chan liveMessage, inboxSize)), nil
	}
	if answer, ok := errors.AsType[*camp.HandshakeError](err); ok {
		if problem := parseProblem(answer.Body); problem != nil && problem.Code != camp.CodeSIDInUse {
			l.client.reached.Store(true)
			return nil, l.live.refused(problem)
		}
	}
	return nil, l.client.dialError(err)
}

// A liveMessage is an event of a live send or, for its sender, a request.
type liveMessage struct {
	control.Request
	Event string        `json:"event"`
	Offer control.Offer `json:"offer"`
}

// post puts a message in the inbox, which is read for as long as the session lasts.
func (cn *conn) post(text []byte) {
	var m liveMessage
	if json.Unmarshal(text, &m) == nil {
		select {
		case cn.inbox <- m:
		case <-cn.session.Context().Done():
		}
	}
}

// next returns the next message of the inbox, or else why there will be none.
func (cn *conn) next(ctx context.Context) (liveMessage, error) {
	select {
	case m := <-cn.inbox:
		return m, nil
	case <-ctx.Done():
		return liveMessage{}, context.Cause(ctx)
	case <-cn.ended:
	}
	select {
	case m := <-cn.inbox:
		return m, nil
	default:
		return liveMessage{}, context.Cause(cn.session.Context())
	}
}
