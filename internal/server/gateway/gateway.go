// Package gateway holds what the doors for other WebSocket protocols have in common.
package gateway

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/coder/websocket"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/channel"
	"github.com/haul/haul/internal/server/ops"
	"github.com/haul/haul/internal/server/problem"
	"github.com/haul/haul/internal/server/sessions"
	"github.com/haul/haul/internal/server/site"
)

// An Env is what a door is given.
type Env struct {
	Gate     *access.Gate
	Site     *site.Site
	Log      *slog.Logger
	Sessions *sessions.Set
	Channels *channel.Hub
	JSON     ops.JSONLimits
	// Limits are those of a CAMP session. A gateway applies each that has a meaning in its protocol.
	Limits camp.Options
}

// Authenticate checks the origin of an upgrade, and the token, link or ticket in its
// Authorization header or, without that, the secret that its protocol has in the URL.
func (e Env) Authenticate(r *http.Request, inURL string) (*access.Caller, error) {
	if err := e.Site.CheckOrigin(r); err != nil {
		return nil, err
	}
	claim := e.Site.Claim(r)
	if r.Header.Get("Authorization") == "" {
		claim.Secret = inURL
	}
	return e.Gate.AuthenticateUpgrade(r.Context(), claim)
}

// A Conn is a WebSocket whose reads and writes are bounded. Any goroutine may write, and one may read.
type Conn struct {
	ws    *websocket.Conn
	raw   net.Conn
	stall time.Duration
}

// Accept upgrades a request. If it returns nil, it has answered the request with a refusal.
func (e Env) Accept(w http.ResponseWriter, r *http.Request, subprotocols ...string) *Conn {
	if err := e.Site.CheckOrigin(r); err != nil {
		problem.Write(w, e.Gate.Explain(err))
		return nil
	}
	if !strings.EqualFold(r.Header.Get("Upgrade"), "websocket") {
		w.Header().Set("Upgrade", "websocket")
		problem.WriteStatus(w, http.StatusUpgradeRequired, control.Errorf(camp.CodeUpgradeRequired,
			"this address takes only WebSocket connections; if a proxy stands in between, set it to forward the Upgrade and Connection headers"))
		return nil
	}
	h := &hijacker{ResponseWriter: w}
	ws, err := websocket.Accept(h, r, &websocket.AcceptOptions{Subprotocols: subprotocols, OriginPatterns: []string{"*"}})
	if err != nil {
		return nil
	}
	ws.SetReadLimit(-1) // Read has its own, so that a door can answer in its protocol
	return &Conn{ws: ws, raw: h.conn, stall: e.Limits.StallTimeout}
}

// Next waits for a message, and returns a reader of it that only ends with io.EOF if it is whole.
// Ending ctx before then closes the connection.
func (c *Conn) Next(ctx context.Context) (websocket.MessageType, io.Reader, error) {
	return c.ws.Reader(ctx)
}

// ErrTooLarge says that a message was over the limit. It has been skipped, and the next can be read.
var ErrTooLarge = errors.New("the message is too large")

// Read returns the next message, of up to limit bytes. Ending ctx closes the connection.
func (c *Conn) Read(ctx context.Context, limit int64) (websocket.MessageType, []byte, error) {
	kind, r, err := c.Next(ctx)
	if err != nil {
		return kind, nil, err
	}
	message, err := io.ReadAll(io.LimitReader(r, limit+1))
	if err == nil && int64(len(message)) > limit {
		if _, err = io.Copy(io.Discard, r); err == nil {
			return kind, message[:limit], fmt.Errorf("%w: the limit is %d bytes", ErrTooLarge, limit)
		}
	}
	return kind, message, err
}

// Write sends a message. If the peer does not take it within the stall timeout, it closes the connection.
func (c *Conn) Write(kind websocket.MessageType, message []byte) error {
	ctx, cancel := context.WithTimeout(context.Background(), c.stall)
	defer cancel()
	return c.ws.Write(ctx, kind, message)
}

// Ping sends a WebSocket ping, and waits for the pong, which only a running Read can see.
func (c *Conn) Ping(ctx context.Context) error { return c.ws.Ping(ctx) }

// Close ends the connection with a status, within about a second.
func (c *Conn) Close(status websocket.StatusCode, reason string) {
	const maxReason = 123
	// CloseNow cannot interrupt Close, which waits without end for the rest of a frame that has begun.
	_ = c.raw.SetDeadline(time.Now().Add(time.Second))
	_ = c.ws.Close(status, strings.ToValidUTF8(reason[:min(len(reason), maxReason)], "")) // a peer that has left needs no telling
}

// errCut replaces a connection's EOF, which the library would report as the clean end of a message, even in the middle of one.
var errCut = errors.New("the peer went away")

type hijacker struct {
	http.ResponseWriter
	conn net.Conn
}

func (h *hijacker) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffered, err := http.NewResponseController(h.ResponseWriter).Hijack()
	h.conn = conn
	return cutConn{conn}, buffered, err
}

type cutConn struct{ net.Conn }

func (c cutConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errCut
	}
	return n, err
}
