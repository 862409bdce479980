package e2e

import (
	"context"
	"encoding/binary"
	"maps"
	"testing"

	"github.com/coder/websocket"
)

// A claspPeer speaks CLASP by the byte layouts of its specification.
type claspPeer struct {
	t      *testing.T
	conn   *websocket.Conn
	nextID uint32
}

// A claspMessage is a decoded message. A Set or a Publish has one value, and a Snapshot any number.
type claspMessage struct {
	kind   byte
	code   int
	values map[string]any
	rest   claspBytes
}

type claspBytes []byte

func (b *claspBytes) take(n int) []byte {
	field := (*b)[:n]
	*b = (*b)[n:]
	return field
}

func (b *claspBytes) u16() int     { return int(binary.BigEndian.Uint16(b.take(2))) }
func (b *claspBytes) text() string { return string(b.take(b.u16())) }

func (b *claspBytes) value(kind byte) any {
	switch kind {
	case 0x01:
		return b.take(1)[0] == 1
	case 0x05:
		return int64(binary.BigEndian.Uint64(b.take(8)))
	case 0x08:
		return b.text()
	case 0x0B:
		m := fields{}
		for range b.u16() {
			key := b.text()
			m[key] = b.value(b.take(1)[0])
		}
		return m
	}
	return nil
}

func claspText(s string) string {
	return string(binary.BigEndian.AppendUint16(nil, uint16(len(s)))) + s
}
func claspU32(n uint32) string { return string(binary.BigEndian.AppendUint32(nil, n)) }

func (s *server) claspDial(t *testing.T, headers ...string) *claspPeer {
	t.Helper()
	options := offering("clasp")
	options.HTTPHeader = s.restClient(t).as("").request("GET", "/clasp", nil, headers...).Header
	conn, _, err := websocket.Dial(t.Context(), s.url()+"/clasp", options) //nolint:bodyclose // Dial closes it
	must(t, err)
	conn.SetReadLimit(4 + 65535)
	t.Cleanup(func() { _ = conn.CloseNow() })
	return &claspPeer{t: t, conn: conn}
}

func (s *server) claspOpen(t *testing.T, token string) *claspPeer {
	t.Helper()
	p := s.claspDial(t)
	if m := p.hello(token); m.kind != 0x02 {
		t.Fatalf("got %+v, want a Welcome", m)
	}
	return p
}

func (p *claspPeer) hello(token string) claspMessage {
	return p.ask("\x01\x01\xc0" + claspText("test") + claspText(token))
}

func (p *claspPeer) send(payload string) {
	p.t.Helper()
	must(p.t, p.conn.Write(p.t.Context(), websocket.MessageBinary, []byte("\x53\x01"+claspText(payload))))
}

func (p *claspPeer) ask(payload string) claspMessage {
	p.t.Helper()
	p.send(payload)
	return p.next()
}

// next returns the next message but for the server's pings, or the zero message once the server has closed the session.
func (p *claspPeer) next() claspMessage {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.t.Context(), patience)
	defer cancel()
	_, data, err := p.conn.Read(ctx)
	if websocket.CloseStatus(err) != -1 {
		return claspMessage{}
	}
	must(p.t, err)
	b := claspBytes(data)
	if b.take(2)[0] != 0x53 || b.u16() != len(b) {
		p.t.Fatalf("%.40x is no frame", data)
	}
	m := claspMessage{kind: b.take(1)[0], values: map[string]any{}}
	switch m.kind {
	case 0x41:
		p.send("\x42")
		return p.next()
	case 0x51:
		m.code = b.u16()
	case 0x21:
		flags, address := b.take(1)[0], b.text()
		m.values[address] = b.value(flags & 0x0F)
	case 0x20:
		_, address := b.take(1), b.text()
		m.values[address] = b.value(b.take(2)[1])
	case 0x23:
		for range b.u16() {
			address := b.text()
			m.values[address] = b.value(b.take(1)[0])
			b.take(9)
		}
	}
	m.rest = b
	return m
}

// subscribe returns the whole snapshot, or the code of the refusal.
func (p *claspPeer) subscribe(pattern string, types byte, rate uint32) (values map[string]any, code int) {
	p.t.Helper()
	p.nextID++
	p.send("\x10" + claspU32(p.nextID) + claspText(pattern) + string([]byte{types, 1}) + claspU32(rate))
	values = map[string]any{}
	for {
		m := p.next()
		if m.kind != 0x23 && m.kind != 0x21 {
			if m.kind != 0x50 && m.kind != 0x51 {
				p.t.Fatalf("got %+v, want an Ack or an Error", m)
			}
			return values, m.code
		}
		maps.Copy(values, m.values)
	}
}

// await skips values until one at an address has a field with the given value or, with no key, is null.
func (p *claspPeer) await(address, key string, want any) (skipped int) {
	p.t.Helper()
	for ; ; skipped++ {
		m := p.next()
		if len(m.values) == 0 {
			p.t.Fatalf("got %+v while waiting for %s", m, address)
		}
		v, ok := m.values[address]
		if record, _ := v.(fields); ok && (key == "" && v == nil || key != "" && record[key] == want) {
			return skipped
		}
	}
}

func (p *claspPeer) assertEnded(m claspMessage, code int) {
	p.t.Helper()
	if m.code != code || p.next().kind != 0 {
		p.t.Errorf("got code %d and %q, want %d and the session's end", m.code, m.rest, code)
	}
}
