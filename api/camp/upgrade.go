package camp

import (
	"bufio"
	"context"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/coder/websocket"
)

const firstServerTx = 0x80000000

// An Upgrader turns HTTP requests into sessions, and keeps their SIDs unique.
// The zero value works. It is safe for concurrent use.
//
// It does not authenticate: check [BearerToken] first, and answer 401 if it is wrong.
type Upgrader struct {
	Options Options
	// OriginPatterns lists the hosts, as [path.Match] patterns, whose pages may
	// connect. Pages from the server's own host always may.
	OriginPatterns []string
	// WriteError answers a request that is refused. The default writes plain text.
	WriteError func(w http.ResponseWriter, status int, err *Error)
	// Claim, if set, keeps SIDs unique beyond this Upgrader, say among several servers. It returns a function to
	// call when the session has ended, or else a refusal: 409 if that has [CodeSIDInUse], and otherwise 503.
	Claim func(ctx context.Context, sid uint64) (release func(), refusal *Error)

	sids sync.Map
}

// BearerToken returns the token in r's Authorization header or, if there is no such
// header, in its authorization query parameter. It returns "" if there is none.
func BearerToken(r *http.Request) string {
	value := r.Header.Get("Authorization")
	if value == "" {
		value = queryValue(r, "authorization")
	}
	scheme, token, _ := strings.Cut(strings.TrimSpace(value), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(token)
}

// queryValue returns the first of the named parameters that r has, in any letter case.
func queryValue(r *http.Request, names ...string) string {
	query := r.URL.Query()
	for _, name := range names {
		for key, values := range query {
			if strings.EqualFold(key, name) {
				return values[0]
			}
		}
	}
	return ""
}

// Upgrade opens a session. If it returns an error, it has answered the request:
// with 426 if that is no WebSocket upgrade, 400 if its SID or subprotocol is wrong,
// and 409 if a running session has its SID.
func (u *Upgrader) Upgrade(w http.ResponseWriter, r *http.Request) (*Session, error) {
	refuse := func(status int, err *Error) (*Session, error) {
		if u.WriteError != nil {
			u.WriteError(w, status, err)
		} else {
			http.Error(w, err.Message, status)
		}
		return nil, err
	}
	sid, err := strconv.ParseUint(queryValue(r, "x-camp-sid", "x-cryo-sid"), 10, 64)
	if err != nil {
		return refuse(http.StatusBadRequest, errorf(CodeInvalidHandshake,
			"the query parameter x-camp-sid must be a random unsigned 64-bit number, in decimal"))
	}
	if !headerHas(r, "Upgrade", "websocket") || !headerHas(r, "Connection", "upgrade") {
		w.Header().Set("Upgrade", "websocket")
		return refuse(http.StatusUpgradeRequired, errorf(CodeUpgradeRequired,
			"this address takes only WebSocket connections, and the request has no Upgrade header; "+
				"if a proxy stands in between, set it to forward the Upgrade and Connection headers"))
	}
	if r.Header.Get("Sec-WebSocket-Protocol") != "" && !headerHas(r, "Sec-WebSocket-Protocol", Subprotocol) {
		return refuse(http.StatusBadRequest, errorf(CodeInvalidHandshake, "offer the WebSocket subprotocol %q", Subprotocol))
	}
	release, refusal := u.claim(r.Context(), sid)
	if refusal != nil && refusal.Code == CodeSIDInUse {
		return refuse(http.StatusConflict, refusal)
	} else if refusal != nil {
		return refuse(http.StatusServiceUnavailable, refusal)
	}
	hijacker := &wireHijacker{ResponseWriter: w}
	ws, err := websocket.Accept(hijacker, r, &websocket.AcceptOptions{
		Subprotocols: []string{Subprotocol}, OriginPatterns: u.OriginPatterns,
	})
	if err != nil {
		release()
		return nil, err
	}
	s := newSession(ws, hijacker.wire, sid, firstServerTx, u.Options)
	context.AfterFunc(s.ctx, release)
	return s, nil
}

func (u *Upgrader) claim(ctx context.Context, sid uint64) (release func(), refusal *Error) {
	if _, taken := u.sids.LoadOrStore(sid, nil); taken {
		return nil, errorf(CodeSIDInUse, "a running session has SID %d; choose a new random one", sid)
	}
	beyond := func() {}
	if u.Claim != nil {
		if beyond, refusal = u.Claim(ctx, sid); refusal != nil {
			u.sids.Delete(sid)
			return nil, refusal
		}
	}
	return func() {
		beyond()
		u.sids.Delete(sid)
	}, nil
}

func headerHas(r *http.Request, name, token string) bool {
	tokens := strings.Split(strings.Join(r.Header.Values(name), ","), ",")
	return slices.ContainsFunc(tokens, func(t string) bool { return strings.EqualFold(strings.TrimSpace(t), token) })
}

// A wireHijacker puts a wire around the connection that an upgrade takes over.
type wireHijacker struct {
	http.ResponseWriter
	wire *wire
}

func (h *wireHijacker) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffered, err := http.NewResponseController(h.ResponseWriter).Hijack()
	if err != nil {
		return nil, nil, err
	}
	if err := buffered.Flush(); err != nil {
		_ = conn.Close()
		return nil, nil, err
	}
	h.wire = &wire{conn: conn}
	buffered.Writer.Reset(h.wire)
	return wireConn{Conn: conn, wire: h.wire}, buffered, nil
}

type wireConn struct {
	net.Conn
	wire *wire
}

func (c wireConn) Read(p []byte) (int, error)  { return c.wire.Read(p) }
func (c wireConn) Write(p []byte) (int, error) { return c.wire.Write(p) }
