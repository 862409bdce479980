package camp

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"github.com/coder/websocket"
)

// DialOptions configure [Dial]. The zero value works.
type DialOptions struct {
	Options
	// Token is sent as a bearer token in the Authorization header, where logs
	// do not show it. For a server that reads only the query parameter, put
	// authorization=Bearer%20TOKEN in the URL instead.
	Token string
	// Header holds further headers for the upgrade request.
	Header http.Header
	// HTTPClient makes the upgrade request. The default is [http.DefaultClient].
	HTTPClient *http.Client
}

// A HandshakeError says that the server answered the upgrade request with something else.
type HandshakeError struct {
	StatusCode int
	Header     http.Header
	// Body is the first KiB of the response.
	Body []byte
}

func (e *HandshakeError) Error() string {
	return fmt.Sprintf("the server answered %d %s instead of opening a WebSocket", e.StatusCode, http.StatusText(e.StatusCode))
}

// Dial opens a session, with a random SID, to a ws, wss, http or https URL.
// The context bounds only the handshake.
func Dial(ctx context.Context, rawURL string, opts DialOptions) (*Session, error) {
	u, err := url.Parse(rawURL)
	if err != nil {
		return nil, withoutURL(err)
	}
	var random [8]byte
	_, _ = rand.Read(random[:]) // never fails
	sid := binary.BigEndian.Uint64(random[:])
	if u.RawQuery != "" {
		u.RawQuery += "&"
	}
	u.RawQuery += "x-camp-sid=" + strconv.FormatUint(sid, 10)

	header := opts.Header.Clone()
	if header == nil {
		header = http.Header{}
	}
	if opts.Token != "" {
		header.Set("Authorization", "Bearer "+opts.Token)
	}
	client := *http.DefaultClient
	if opts.HTTPClient != nil {
		client = *opts.HTTPClient
	}
	transport := &wireTransport{base: client.Transport}
	if transport.base == nil {
		transport.base = http.DefaultTransport
	}
	client.Transport = transport

	ws, resp, err := websocket.Dial(ctx, u.String(), &websocket.DialOptions{ //nolint:bodyclose // Dial closes it
		HTTPClient: &client, HTTPHeader: header, Subprotocols: []string{Subprotocol},
	})
	if err != nil {
		if resp == nil || resp.StatusCode == http.StatusSwitchingProtocols {
			return nil, withoutURL(err)
		}
		body, _ := io.ReadAll(resp.Body) // it is in memory
		return nil, &HandshakeError{StatusCode: resp.StatusCode, Header: resp.Header, Body: body}
	}
	return newSession(ws, transport.wire, sid, 0, opts.Options), nil
}

// withoutURL drops the URL from an error, because a query may hold a token.
func withoutURL(err error) error {
	if e, ok := errors.AsType[*url.Error](err); ok {
		return e.Err
	}
	return err
}

// A wireTransport puts a wire around the connection that an upgrade yields.
type wireTransport struct {
	base http.RoundTripper
	wire *wire
}

func (t *wireTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	resp, err := t.base.RoundTrip(r)
	if err != nil {
		return nil, err
	}
	if conn, ok := resp.Body.(io.ReadWriteCloser); ok && resp.StatusCode == http.StatusSwitchingProtocols {
		t.wire = &wire{conn: conn}
		resp.Body = t.wire
	}
	return resp, nil
}
