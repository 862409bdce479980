package camp

import (
	"bufio"
	"crypto/sha1"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"testing/synctest"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// bubble runs a subtest on a clock that moves only while everything waits.
func bubble(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func codeOf(err error) string {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Code
	}
	return ""
}

func wantCode(t testing.TB, err error, code string) {
	t.Helper()
	if codeOf(err) != code {
		t.Fatalf("got the error %v with code %q, want code %q", err, codeOf(err), code)
	}
}

var noise = func() []byte {
	b := make([]byte, 4<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}()

// A sink collects what a transaction delivers.
type sink struct {
	data    []byte
	written int
}

func (s *sink) WriteAt(p []byte, offset int64) (int, error) {
	s.data = append(s.data, make([]byte, max(int(offset)+len(p)-len(s.data), 0))...)
	s.written += len(p)
	return copy(s.data[offset:], p), nil
}

type writerAtFunc func([]byte, int64) (int, error)

func (f writerAtFunc) WriteAt(p []byte, offset int64) (int, error) { return f(p, offset) }

type roundTripFunc func(*http.Request) (*http.Response, error)

func (f roundTripFunc) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

type hijackable struct {
	*httptest.ResponseRecorder
	conn net.Conn
}

func (h hijackable) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return h.conn, bufio.NewReadWriter(bufio.NewReader(h.conn), bufio.NewWriter(h.conn)), nil
}

// dialPipe opens a client's session over conn, with answer as the server's side of the handshake.
func dialPipe(t *testing.T, conn pipeEnd, opts Options, answer func(*httptest.ResponseRecorder, *http.Request)) *Session {
	t.Helper()
	transport := roundTripFunc(func(r *http.Request) (*http.Response, error) {
		w := httptest.NewRecorder()
		answer(w, r)
		return &http.Response{StatusCode: w.Code, Header: w.Header(), Body: conn}, nil
	})
	s, err := Dial(t.Context(), "ws://127.0.0.1/", DialOptions{Options: opts, HTTPClient: &http.Client{Transport: transport}})
	must(t, err)
	return s
}

// An end is a running session, and what its handler has seen.
type end struct {
	*Session
	incoming chan *Incoming
	messages chan string
	errors   chan *Error
	done     chan struct{}
	result   error
}

func run(t testing.TB, s *Session, adjust ...func(*Handler)) *end {
	e := &end{
		Session: s, done: make(chan struct{}),
		incoming: make(chan *Incoming, 512), messages: make(chan string, 512), errors: make(chan *Error, 512),
	}
	keep := func(m *Message) { e.messages <- string(m.Data) }
	h := Handler{Text: keep, Binary: keep, Transaction: func(in *Incoming) { e.incoming <- in }, Error: func(err *Error) { e.errors <- err }}
	for _, f := range adjust {
		f(&h)
	}
	go func() {
		defer close(e.done)
		e.result = s.Run(h)
	}()
	t.Cleanup(func() {
		_ = s.Close()
		<-e.done
	})
	return e
}

// wait returns what Run returned.
func (e *end) wait() error {
	<-e.done
	return e.result
}

func (e *end) offer(t testing.TB, size int64, flow Flow) *Outgoing {
	t.Helper()
	out, err := e.Offer("name", size, flow)
	must(t, err)
	return out
}

// pair returns two sessions that talk to each other.
func pair(t *testing.T, adjustServer ...func(*Handler)) (client, server *end) {
	a, b := newPipe(64 << 10)
	s := dialPipe(t, a, Options{}, func(w *httptest.ResponseRecorder, r *http.Request) {
		s, err := new(Upgrader).Upgrade(hijackable{w, b}, r)
		must(t, err)
		server = run(t, s, adjustServer...)
	})
	return run(t, s), server
}

// A role is the part that a peer plays.
type role string

const (
	asClient    role = "client"
	asServer    role = "server"
	asReference role = "reference" // a client without the subprotocol
)

// A peer speaks to a session byte by byte, and does nothing unasked. It needs a bubble.
type peer struct {
	t    *testing.T
	role role
	conn pipeEnd
	sid  uint64
}

// face returns a session and its peer, which has read the session's ENDPOINT_INFO.
func face(t *testing.T, r role, opts Options, adjust ...func(*Handler)) (*end, *peer) {
	t.Helper()
	theirs, ours := newPipe(4 << 20)
	var s *Session
	if r == asServer {
		s = dialPipe(t, theirs, opts, func(w *httptest.ResponseRecorder, r *http.Request) {
			sum := sha1.Sum([]byte(r.Header.Get("Sec-WebSocket-Key") + "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"))
			w.Header().Set("Sec-WebSocket-Accept", base64.StdEncoding.EncodeToString(sum[:]))
			w.Header().Set("Sec-WebSocket-Protocol", Subprotocol)
			w.Header().Set("Connection", "Upgrade")
			w.Header().Set("Upgrade", "websocket")
			w.WriteHeader(http.StatusSwitchingProtocols)
		})
	} else {
		req := upgradeRequest("x-camp-sid=7", Subprotocol)
		if r == asReference {
			req = upgradeRequest("x-CAMP-sid=7", "")
		}
		var err error
		s, err = (&Upgrader{Options: opts}).Upgrade(hijackable{httptest.NewRecorder(), theirs}, req)
		must(t, err)
	}
	e, p := run(t, s, adjust...), &peer{t: t, role: r, conn: ours, sid: s.SID()}
	if first := p.expect("ENDPOINT_INFO")[0]; first.Version != 1 || first.Flags != 1 {
		t.Fatalf("the session opens with %+v", first)
	}
	return e, p
}

func upgradeRequest(query, protocols string) *http.Request {
	r := httptest.NewRequest(http.MethodGet, "http://127.0.0.1/?"+query, nil)
	r.Header.Set("Connection", "keep-alive, Upgrade")
	r.Header.Set("Upgrade", "websocket")
	r.Header.Set("Sec-WebSocket-Version", "13")
	r.Header.Set("Sec-WebSocket-Key", base64.StdEncoding.EncodeToString(noise[:16]))
	if protocols != "" {
		r.Header.Set("Sec-WebSocket-Protocol", protocols)
	}
	return r
}

// The first byte of a WebSocket frame.
const (
	wsFinal        = 0x80
	wsContinuation = 0x0
	wsText         = 0x1
	wsBinary       = 0x2
	wsClose        = 0x8
	wsPing         = 0x9
)

// wrap returns payload as one WebSocket frame.
func (p *peer) wrap(first byte, payload []byte) []byte {
	b := []byte{first, byte(len(payload))}
	if n := len(payload); n > 0xffff {
		b = binary.BigEndian.AppendUint64([]byte{first, 127}, uint64(n))
	} else if n > 125 {
		b = binary.BigEndian.AppendUint16([]byte{first, 126}, uint16(n))
	}
	if p.role == asServer {
		return append(b, payload...)
	}
	b[1] |= 0x80
	key := noise[:4]
	b = append(b, key...)
	for i, c := range payload {
		b = append(b, c^key[i%4])
	}
	return b
}

func (p *peer) encode(f Frame) []byte {
	f.SID = p.sid
	return f.append(nil)
}

// write ignores failure: the tests look at why the session ended.
func (p *peer) write(b []byte) { _, _ = p.conn.Write(b) }

func (p *peer) send(frames ...Frame) {
	for _, f := range frames {
		p.write(p.wrap(wsFinal|wsBinary, p.encode(f)))
	}
	synctest.Wait()
}

func (p *peer) take(n uint64) []byte {
	b := make([]byte, n)
	_, err := io.ReadFull(p.conn, b)
	must(p.t, err)
	return b
}

// frames returns all that the session sends until it has nothing more to say.
func (p *peer) frames() (frames []Frame) {
	for {
		synctest.Wait()
		if buffered, _ := p.conn.in.state(); buffered == 0 {
			return frames
		}
		head := p.take(2)
		n, key := uint64(head[1]&0x7f), []byte(nil)
		switch n {
		case 126:
			n = uint64(binary.BigEndian.Uint16(p.take(2)))
		case 127:
			n = binary.BigEndian.Uint64(p.take(8))
		}
		if head[1]&0x80 != 0 {
			key = p.take(4)
		}
		payload := p.take(n)
		for i := 0; key != nil && i < len(payload); i++ {
			payload[i] ^= key[i%4]
		}
		if head[0]&wsClose != 0 { // any control frame
			continue
		}
		f, err := ParseFrame(payload)
		if err != nil || f.SID != p.sid || head[0] != wsFinal|wsBinary {
			p.t.Fatalf("the session sent %#x %.40x: %v", head, payload, err)
		}
		frames = append(frames, f)
	}
}

// expect checks the session's frames against their summaries.
func (p *peer) expect(want ...string) []Frame {
	p.t.Helper()
	frames := p.frames()
	var got []string
	for _, f := range frames {
		got = append(got, summary(f))
	}
	if !slices.Equal(got, want) {
		p.t.Fatalf("the session sent %q, want %q", got, want)
	}
	return frames
}

func summary(f Frame) string {
	switch f.Type {
	case TypeAck:
		return fmt.Sprint("ACK ", f.Ack)
	case TypePingPong:
		return string(f.Payload)
	case TypeTxChunk:
		return fmt.Sprintf("TX_CHUNK [%d,%d)", f.Offset, f.Offset+uint64(len(f.Payload)))
	case TypeTxFetch:
		return fmt.Sprintf("TX_FETCH [%d,%d)", f.Offset, f.End)
	case TypeError:
		r := parseRefusal(f.Payload)
		text := "ERROR " + r.Error.Code
		if r.Ack != nil {
			text += fmt.Sprint(" ack=", *r.Ack)
		}
		if r.Tx != nil {
			text += fmt.Sprint(" tx=", *r.Tx)
		}
		return text
	}
	return f.Type.String()
}

func start(ack, tx uint32, size int64, flow Flow) Frame {
	return Frame{Type: TypeTxStart, Ack: ack, Tx: tx, Size: size, Flow: flow, Payload: []byte("name")}
}

func chunk(tx uint32, offset uint64, data string) Frame {
	return Frame{Type: TypeTxChunk, Tx: tx, Offset: offset, Payload: []byte(data)}
}

func fetch(ack, tx uint32, from, to uint64) Frame {
	return Frame{Type: TypeTxFetch, Ack: ack, Tx: tx, Offset: from, End: to}
}

func finish(ack, tx uint32) Frame { return Frame{Type: TypeTxFinish, Ack: ack, Tx: tx} }

func text(ack uint32, s string) Frame { return Frame{Type: TypeUTF8Data, Ack: ack, Payload: []byte(s)} }

// background runs f, and gives its result.
func background(f func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- f() }()
	return result
}
