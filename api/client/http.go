package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/haul/haul/api/control"
)

const (
	maxRedirects = 10
	maxAnswer    = 16 << 20
)

// credentials returns the headers that say who is calling.
func (c *Client) credentials() http.Header {
	header := http.Header{}
	if c.opts.Token != "" {
		header.Set("Authorization", "Bearer "+c.opts.Token)
	}
	if c.opts.Password != "" {
		header.Set(control.PasswordHeader, strings.ReplaceAll(url.QueryEscape(c.opts.Password), "+", "%20"))
	}
	return header
}

// guardRedirects returns a copy of base that lets no redirect turn a request
// into a GET, nor take a password where the token would not go.
func guardRedirects(base *http.Client) *http.Client {
	guarded := *base
	guarded.CheckRedirect = func(r *http.Request, via []*http.Request) error {
		if r.Header.Get("Authorization") == "" {
			r.Header.Del(control.PasswordHeader)
		}
		switch {
		case r.Method != via[0].Method || len(via) >= maxRedirects:
			return http.ErrUseLastResponse
		case base.CheckRedirect != nil:
			return base.CheckRedirect(r, via)
		}
		return nil
	}
	return &guarded
}

// parseProblem returns the refusal in a response's body, or nil if it holds none of Haul's.
func parseProblem(body []byte) *control.Error {
	var problem struct {
		Code, Detail string
		Retry        bool
	}
	if json.Unmarshal(body, &problem) != nil || problem.Code == "" {
		return nil
	}
	return &control.Error{Code: problem.Code, Message: problem.Detail, Retry: problem.Retry}
}

// An exchange is one request to the HTTP API.
type exchange struct {
	method string
	path   string // below /api/v1/, escaped, with its query
	body   []byte
	want   int // the status of success
	// patience, if set, is the silence to bear in place of the usual one.
	patience time.Duration
	// read, if set, takes the body of a success. It is called again if it fails with the connection.
	read func(io.Reader) error
}

func readJSON(result any) func(io.Reader) error {
	return func(r io.Reader) error {
		text, err := io.ReadAll(io.LimitReader(r, maxAnswer))
		if err != nil {
			return err
		}
		if err := json.Unmarshal(text, result); err != nil {
			return fmt.Errorf("the server's answer is not Haul's: %w", err)
		}
		return nil
	}
}

// do makes an exchange, with retries. Once a request may have taken effect unseen,
// a POST is not repeated, and a DELETE that then finds nothing has succeeded.
func (c *Client) do(ctx context.Context, x exchange) error {
	ctx, release := c.bind(ctx)
	defer release()
	unseen := false
	return (&retrier{line: c.line}).repeat(ctx, func() error {
		if err := context.Cause(c.line.ctx); err != nil {
			return err
		}
		var sent atomic.Bool
		err := c.try(httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{WroteHeaders: func() { sent.Store(true) }}), x)
		if lost, ok := errors.AsType[transient](err); ok && sent.Load() {
			if unseen = true; x.method == http.MethodPost {
				return final{fmt.Errorf("%w: %w", lost.error, ErrUnanswered)}
			}
		}
		if unseen && x.method == http.MethodDelete && control.CodeOf(err) == control.CodeNotFound {
			return nil
		}
		return err
	})
}

var errSilent = errors.New("the server does not answer")

func (c *Client) try(ctx context.Context, x exchange) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watchdog := time.AfterFunc(dialTimeout, func() { cancel(errSilent) })
	defer watchdog.Stop()
	alive := func() { watchdog.Reset(cmp.Or(x.patience, silence)) }
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { alive() }})

	req, err := http.NewRequestWithContext(ctx, x.method, c.URL()+"/api/v1/"+x.path, bytes.NewReader(x.body))
	if err != nil {
		return withoutURL(err)
	}
	// Such requests are few, and an idle connection would outlast Close.
	req.Header, req.Close = c.credentials(), true
	if x.body != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	resp, err := c.opts.HTTPClient.Do(req) //nolint:bodyclose // it is closed below; the closure that reads it misleads the check
	if err != nil {
		return c.networkError(withoutURL(err))
	}
	defer resp.Body.Close()
	body := readerFunc(func(p []byte) (int, error) {
		alive()
		n, err := resp.Body.Read(p)
		if err != nil && err != io.EOF { // a wrapped one is a lost connection
			err = transient{fmt.Errorf("the server's answer broke off: %w", err)}
		}
		return n, err
	})
	if resp.StatusCode != x.want {
		return c.refusal(resp, body)
	}
	if c.reached.Store(true); x.read == nil {
		return nil
	}
	return x.read(body)
}

// refusal returns the error for a response with another status than that of success.
func (c *Client) refusal(resp *http.Response, body io.Reader) error {
	text, _ := io.ReadAll(io.LimitReader(body, 64<<10)) // the status alone says enough
	if problem := parseProblem(text); problem != nil {
		c.reached.Store(true)
		return problem
	}
	if to, err := resp.Location(); err == nil {
		return fmt.Errorf("%s redirects to %s://%s; give the server's own address", c.url, to.Scheme, to.Host)
	}
	return c.foreignError(resp.StatusCode, fmt.Errorf("the server answered %d %s", resp.StatusCode, http.StatusText(resp.StatusCode)))
}

// withoutURL drops the URL from an error, because a path may hold a link's secret.
func withoutURL(err error) error {
	if e, ok := errors.AsType[*url.Error](err); ok {
		return e.Err
	}
	return err
}

type readerFunc func(p []byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }
