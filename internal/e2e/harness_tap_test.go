package e2e

import (
	"bytes"
	"encoding/binary"
)

// tapKeeps is how much of each message a tap decodes.
const tapKeeps = 512

// A tapped frame is one that a tap saw, with its place among the bytes of its connection.
type tapped struct {
	frame
	from, to int64
}

// A tap finds the CAMP frames in one direction of a TCP connection. It ignores a
// connection that does not begin with a WebSocket upgrade.
type tap struct {
	head   []byte // the HTTP head
	inBody bool
	frames []tapped

	position int64
	header   []byte // of the current WebSocket frame
	inFrame  bool
	unread   int64

	message     []byte
	messageFrom int64
	messageLen  int64
}

func (t *tap) feed(data []byte) error {
	for len(data) > 0 {
		n := 1
		switch {
		case !t.inBody:
			t.head = append(t.head, data[0])
			t.inBody = bytes.HasSuffix(t.head, []byte("\r\n\r\n"))
		case !bytes.Contains(t.head, []byte("Upgrade: websocket")):
			return nil
		case !t.inFrame:
			t.feedHeader(data[0])
		default:
			n = int(min(int64(len(data)), t.unread))
			t.feedPayload(data[:n])
		}
		data = data[n:]
		t.position += int64(n)
		if t.inFrame && t.unread == 0 {
			if err := t.endFrame(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (t *tap) masked() bool    { return t.header[1]&0x80 != 0 }
func (t *tap) isControl() bool { return t.header[0]&0x08 != 0 }

func (t *tap) feedHeader(b byte) {
	if len(t.header) == 0 && t.messageLen == 0 {
		t.messageFrom = t.position
	}
	if t.header = append(t.header, b); len(t.header) < 2 {
		return
	}
	size, length := 2, int64(t.header[1]&0x7f)
	switch length {
	case 126:
		size += 2
	case 127:
		size += 8
	}
	if t.masked() {
		size += 4
	}
	if len(t.header) < size {
		return
	}
	switch length {
	case 126:
		length = int64(binary.BigEndian.Uint16(t.header[2:]))
	case 127:
		length = int64(binary.BigEndian.Uint64(t.header[2:]))
	}
	t.inFrame, t.unread = true, length
}

func (t *tap) feedPayload(data []byte) {
	t.unread -= int64(len(data))
	if t.isControl() {
		return
	}
	t.messageLen += int64(len(data))
	for _, b := range data[:min(len(data), tapKeeps-len(t.message))] {
		if t.masked() {
			// Rotating the key keeps its first byte the one for the next byte of the payload.
			key := t.header[len(t.header)-4:]
			b ^= key[0]
			key[0], key[1], key[2], key[3] = key[1], key[2], key[3], key[0]
		}
		t.message = append(t.message, b)
	}
}

func (t *tap) endFrame() error {
	endsMessage := t.header[0]&0x80 != 0 && !t.isControl()
	t.header, t.inFrame = nil, false
	if !endsMessage {
		return nil
	}
	f, err := decodeFrame(t.message)
	f.length += t.messageLen - int64(len(t.message))
	t.frames = append(t.frames, tapped{frame: f, from: t.messageFrom, to: t.position})
	t.message, t.messageLen = nil, 0
	return err
}
