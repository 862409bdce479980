package e2e

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"testing"

	"github.com/coder/websocket"

	"github.com/haul/haul/api/control"
)

// The frame types that mean something else in CAMP.
const (
	cryoFlow byte = 0x03
	cryoPull byte = 0x04
)

// A cryoPeer is a peer on /cryo. Its peer sends the frames whose layout Cryo shares with CAMP.
type cryoPeer struct {
	*peer
	socket net.Conn
}

// cryoUpgrade opens a session, or else returns the code of the refusal.
func (s *server) cryoUpgrade(t *testing.T, sid uint64, query, secret string, headers ...string) (*cryoPeer, string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	p := &cryoPeer{}
	dial := func(ctx context.Context, network, address string) (_ net.Conn, err error) {
		p.socket, err = new(net.Dialer).DialContext(ctx, network, address)
		return p.socket, err
	}
	conn, resp, err := websocket.Dial(ctx, s.url()+"/cryo?"+query, &websocket.DialOptions{ //nolint:bodyclose // Dial closes it
		HTTPClient: &http.Client{Transport: &http.Transport{DialContext: dial}},
		HTTPHeader: s.restClient(t).as(secret).request("GET", "/cryo", nil, headers...).Header,
	})
	if resp == nil {
		t.Fatal(err)
	} else if err != nil {
		var refusal control.Error
		must(t, json.NewDecoder(resp.Body).Decode(&refusal))
		_ = p.socket.Close()
		return nil, refusal.Code
	}
	conn.SetReadLimit(2 * mib)
	p.peer = &peer{t: t, conn: conn, sid: sid, nextAck: 1, nextTx: 1, arrived: make(chan struct{}, 1), closed: make(chan struct{})}
	go p.read()
	t.Cleanup(p.hangUp)
	return p, ""
}

func (s *server) cryoConnect(t *testing.T, secret string, headers ...string) (*cryoPeer, string) {
	t.Helper()
	sid := rand.Uint64()
	return s.cryoUpgrade(t, sid, fmt.Sprint("x-cryo-sid=", sid), secret, headers...)
}

func (s *server) cryoDial(t *testing.T, secret string) *cryoPeer {
	t.Helper()
	p, code := s.cryoConnect(t, secret)
	if p == nil {
		t.Fatalf("the upgrade was refused with %q", code)
	}
	p.greet()
	return p
}

// read decodes by Cryo's layouts, and acknowledges what Cryo's own clients do.
func (p *cryoPeer) read() {
	defer close(p.closed)
	for {
		_, data, err := p.conn.Read(context.Background())
		if err != nil {
			return
		}
		f := frame{sid: binary.BigEndian.Uint64(data), kind: data[8], payload: data[9:]}
		fields := map[byte][]any{
			endpointInfo: {&f.ack, &f.version, &f.flags}, bye: {&f.ack}, ackFrame: {&f.ack}, errorFrame: {&f.ack}, pingPong: {&f.ack},
			utf8Data: {&f.ack}, txStart: {&f.ack, &f.tx}, txChunk: {&f.tx}, txFinish: {&f.ack, &f.tx},
		}[f.kind]
		for i := 0; i < len(fields) && err == nil; i++ {
			var n int
			n, err = binary.Decode(f.payload, binary.BigEndian, fields[i])
			f.payload = f.payload[n:]
		}
		if fields == nil || err != nil || f.sid != p.sid {
			p.t.Errorf("the server sent a bad frame: %.40x", data)
			return
		}
		if f.tracked() && f.kind != errorFrame {
			_ = p.write(p.encode(ackFrame, f.ack)) // the next read reports a closed connection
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

func (p *cryoPeer) encode(kind byte, fields ...any) (data []byte) {
	for _, field := range slices.Concat([]any{p.sid, kind}, fields) {
		data, _ = binary.Append(data, binary.BigEndian, field) // every field has a fixed size
	}
	return data
}

// sendNumbered sends a frame whose fields follow an ack field, and returns that.
func (p *cryoPeer) sendNumbered(kind byte, fields ...any) uint32 {
	p.t.Helper()
	p.nextAck++
	must(p.t, p.write(p.encode(kind, slices.Concat([]any{p.nextAck - 1}, fields)...)))
	return p.nextAck - 1
}

// start sends TX_START with the next id, and the chunks.
func (p *cryoPeer) start(name string, chunks ...[]byte) uint32 {
	p.t.Helper()
	tx := p.newTx()
	p.sendNumbered(txStart, tx, []byte(name))
	for _, chunk := range chunks {
		must(p.t, p.write(p.encode(txChunk, tx, chunk)))
	}
	return tx
}

// push sends a whole transaction.
func (p *cryoPeer) push(name string, chunks ...[]byte) uint32 {
	p.t.Helper()
	tx := p.start(name, chunks...)
	p.sendNumbered(txFinish, tx)
	return tx
}

// download returns the result of a get, and the bytes of its transaction.
func (p *cryoPeer) download(with fields) (get result, data []byte) {
	p.t.Helper()
	get, start := p.beginGet(with)
	if string(start.payload) != get.File.Name {
		p.t.Errorf("the transaction of %q is named %q", get.File.Name, start.payload)
	}
	for {
		f := p.await("the download", inTx(get.Tx, txChunk, txFinish))
		if data = append(data, f.payload...); f.kind == txFinish {
			return get, data
		}
	}
}

// awaitRefusal waits for the ERROR that answers a frame, which must not get an ACK too.
func (p *cryoPeer) awaitRefusal(ack uint32, code string) string {
	p.t.Helper()
	m := p.awaitMessage("the ERROR "+code, errorFrame, func(m message) bool { return m.Ack != nil && *m.Ack == ack })
	p.assertNone("an ACK of a refused frame", isAck(ack))
	return p.assertError(m, code)
}

// awaitEnd waits for an ERROR, BYE and the close.
func (p *cryoPeer) awaitEnd(code string) {
	p.t.Helper()
	p.awaitError(code)
	p.await("BYE", is(bye))
	p.awaitClose()
}
