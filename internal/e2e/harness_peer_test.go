package e2e

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/coder/websocket"
)

// A peer is a CAMP client that sends whatever a test tells it to. By itself it only
// acknowledges frames and answers pings. Frames wait in its inbox until a test takes them,
// so a test depends on their order only where it says so.
type peer struct {
	t    *testing.T
	conn *websocket.Conn
	sid  uint64

	nextAck, nextTx uint32
	nextID          int

	arrived chan struct{}
	closed  chan struct{}
	mu      sync.Mutex
	inbox   []frame
}

// upgrade asks for /camp with the given query, and returns the status. Unless that is 101 there is no connection.
func (s *server) upgrade(t *testing.T, query string, options *websocket.DialOptions) (*websocket.Conn, int) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	conn, response, err := websocket.Dial(ctx, s.url()+"/camp?"+query, options) //nolint:bodyclose // Dial closes it
	if response == nil || response.StatusCode == http.StatusSwitchingProtocols {
		must(t, err)
		t.Cleanup(func() { _ = conn.CloseNow() })
	}
	return conn, response.StatusCode
}

// query returns the query of a good upgrade request.
func (s *server) query(sid uint64) string {
	return fmt.Sprintf("authorization=Bearer%%20%s&x-camp-sid=%d", s.token, sid)
}

func offering(subprotocols ...string) *websocket.DialOptions {
	return &websocket.DialOptions{Subprotocols: subprotocols}
}

// connect opens a session in which the peer has said nothing yet.
func (s *server) connect(t *testing.T, subprotocols ...string) *peer {
	t.Helper()
	sid := rand.Uint64()
	conn, status := s.upgrade(t, s.query(sid), offering(subprotocols...))
	if conn == nil {
		t.Fatalf("the upgrade was refused with status %d", status)
	}
	return newPeer(t, conn, sid)
}

// dial opens a session as the specification describes it.
func (s *server) dial(t *testing.T) *peer {
	t.Helper()
	p := s.connect(t, "camp")
	p.greet()
	return p
}

func newPeer(t *testing.T, conn *websocket.Conn, sid uint64) *peer {
	p := &peer{t: t, conn: conn, sid: sid, nextAck: 1, nextTx: 1, arrived: make(chan struct{}, 1), closed: make(chan struct{})}
	conn.SetReadLimit(2 * mib)
	go p.read()
	t.Cleanup(p.hangUp)
	return p
}

func (p *peer) read() {
	defer close(p.closed)
	var buffer bytes.Buffer
	for {
		kind, message, err := p.conn.Reader(context.Background())
		if err != nil {
			return
		}
		buffer.Reset()
		if _, err := buffer.ReadFrom(message); err != nil {
			return
		}
		data := bytes.Clone(buffer.Bytes())
		f, err := decodeFrame(data)
		if err != nil || kind != websocket.MessageBinary || f.sid != p.sid {
			p.t.Errorf("the server sent a bad frame (%v, %v): %.40x", kind, err, data)
			return
		}
		// A write that fails here means a closed connection, which the next read reports.
		if f.kind == pingPong && string(f.payload) == "ping" {
			_ = p.write(frame{sid: p.sid, kind: pingPong, payload: []byte("pong")}.encode())
			continue
		}
		if f.tracked() {
			_ = p.write(frame{sid: p.sid, kind: ackFrame, ack: f.ack}.encode())
		}
		p.mu.Lock()
		p.inbox = append(p.inbox, f)
		p.mu.Unlock()
		select {
		case p.arrived <- struct{}{}:
		default:
		}
	}
}

func (p *peer) write(message []byte) error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	return p.conn.Write(ctx, websocket.MessageBinary, message)
}

// hangUp drops the connection without a BYE.
func (p *peer) hangUp() {
	_ = p.conn.CloseNow()
	<-p.closed
}

// send fills in the SID and, for a tracked frame, the next ack number, which it returns.
func (p *peer) send(f frame) uint32 {
	p.t.Helper()
	f.sid = p.sid
	if f.tracked() {
		f.ack = p.nextAck
		p.nextAck++
	}
	must(p.t, p.write(f.encode()))
	return f.ack
}

// sendAcked sends a tracked frame and waits for its ACK.
func (p *peer) sendAcked(f frame) {
	p.t.Helper()
	ack := p.send(f)
	p.await("the ACK of "+f.String(), isAck(ack))
}

func (p *peer) greet() {
	p.t.Helper()
	p.sendAcked(frame{kind: endpointInfo, version: 1, flags: 1})
	p.await("ENDPOINT_INFO", is(endpointInfo))
}

func (p *peer) newTx() uint32 {
	p.nextTx++
	return p.nextTx - 1
}

// take removes the oldest frame that matches from the inbox.
func (p *peer) take(match func(frame) bool) (frame, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.IndexFunc(p.inbox, match)
	if i < 0 {
		return frame{}, false
	}
	f := p.inbox[i]
	p.inbox = slices.Delete(p.inbox, i, i+1)
	return f, true
}

// await takes the oldest frame that matches, and waits for one if need be.
func (p *peer) await(what string, match func(frame) bool) frame {
	p.t.Helper()
	timeout := time.After(patience)
	for failure := ""; ; {
		if f, ok := p.take(match); ok {
			return f
		}
		if failure != "" {
			p.mu.Lock()
			rest := slices.DeleteFunc(slices.Clone(p.inbox), is(ackFrame))
			p.mu.Unlock()
			p.t.Fatalf("%s while waiting for %s; the inbox holds %v", failure, what, rest)
		}
		select {
		case <-p.arrived:
		case <-p.closed:
			failure = "the connection ended"
		case <-timeout:
			failure = "time ran out"
		}
	}
}

// assertNone checks that no frame that matches has come by the end of one more request.
// It so also shows that the session still works.
func (p *peer) assertNone(what string, match func(frame) bool) {
	p.t.Helper()
	p.call("whoami", nil)
	if f, ok := p.take(match); ok {
		p.t.Errorf("got %s: %v", what, f)
	}
}

func (p *peer) awaitClose() {
	p.t.Helper()
	select {
	case <-p.closed:
	case <-time.After(patience):
		p.t.Fatal("the server keeps the connection open")
	}
}

func is(kind byte) func(frame) bool {
	return func(f frame) bool { return f.kind == kind }
}

func isAck(ack uint32) func(frame) bool {
	return func(f frame) bool { return f.kind == ackFrame && f.ack == ack }
}

// inTx matches frames of one transaction that have any of the kinds.
func inTx(tx uint32, kinds ...byte) func(frame) bool {
	return func(f frame) bool { return f.tx == tx && slices.Contains(kinds, f.kind) }
}
