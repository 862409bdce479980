package cryodoor

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/haul/haul/api/camp"
)

const (
	version             = 1
	featureTransactions = 1
	maxPayload          = 16 << 20

	flowPush, flowPull = 0, 1
	ping, pong         = "ping", "pong"

	prefixLen = 8 + 1 // SID and type
)

// The frame types.
const (
	txStart      byte = 0x00
	txChunk      byte = 0x01
	txFinish     byte = 0x02
	txFlow       byte = 0x03
	txPull       byte = 0x04
	binaryData   byte = 0xf9
	utf8Data     byte = 0xfa
	pingPong     byte = 0xfb
	errorFrame   byte = 0xfc
	ackFrame     byte = 0xfd
	bye          byte = 0xfe
	endpointInfo byte = 0xff
)

// layouts has the length of each type's fixed fields, the limit on what follows them,
// and how much of that is kept in memory.
var layouts = [256]struct {
	name               string
	fixed, limit, kept int
}{
	txStart:      {"TX_START", 4 + 4, maxPayload, camp.MaxName},
	txChunk:      {"TX_CHUNK", 4, maxPayload, 0},
	txFinish:     {"TX_FINISH", 4 + 4, 0, 0},
	txFlow:       {"TX_FLOW", 4 + 1, 0, 0},
	txPull:       {"TX_PULL", 0, maxPayload, 0}, // it has no published layout
	binaryData:   {"BINARYDATA", 4, maxPayload, 0},
	utf8Data:     {"UTF8DATA", 4, maxPayload, camp.MaxPayload},
	pingPong:     {"PING_PONG", 4, len(ping), len(ping)},
	errorFrame:   {"ERROR", 4, maxPayload, 8 << 10},
	ackFrame:     {"ACK", 4, 0, 0},
	bye:          {"BYE", 4, maxPayload, 0}, // Cryo's own clients add a reason
	endpointInfo: {"ENDPOINT_INFO", 4 + 4 + 8, 0, 0},
}

// A frame is one WebSocket message. Each type uses only the fields that it has.
type frame struct {
	sid     uint64
	kind    byte
	ack, tx uint32
	version uint32
	flags   uint64
	flow    byte
	// payload is the part that is kept of length bytes.
	payload []byte
	length  int
}

func (f frame) append(b []byte) []byte {
	be := binary.BigEndian
	b = append(be.AppendUint64(b, f.sid), f.kind)
	switch f.kind {
	case txPull:
	case txChunk:
		b = be.AppendUint32(b, f.tx)
	case txStart, txFinish:
		b = be.AppendUint32(be.AppendUint32(b, f.ack), f.tx)
	case txFlow:
		b = append(be.AppendUint32(b, f.ack), f.flow)
	case endpointInfo:
		b = be.AppendUint64(be.AppendUint32(be.AppendUint32(b, f.ack), f.version), f.flags)
	default:
		b = be.AppendUint32(b, f.ack)
	}
	return append(b, f.payload...)
}

// readFrame decodes the message in r, which gives io.EOF only at the end of a whole one. It leaves
// the bytes of a TX_CHUNK in the body. A frame that does not fit its layout is a [*camp.Error].
func readFrame(r io.Reader) (f frame, rest *body, err error) {
	rest = &body{r: r, limit: maxPayload}
	head := make([]byte, prefixLen+layouts[endpointInfo].fixed)
	if n, err := rest.fill(head[:prefixLen]); err != nil {
		return f, nil, err
	} else if n < prefixLen {
		return f, nil, errorf(camp.CodeMalformedFrame, "a frame of %d bytes is too short to hold a SID and a type", n)
	}
	be := binary.BigEndian
	f.sid, f.kind = be.Uint64(head), head[8]
	layout, fields := layouts[f.kind], head[prefixLen:]
	if layout.name == "" {
		return f, nil, errorf(camp.CodeMalformedFrame, "Cryo 1.1.7 has no frame of type %#02x", f.kind)
	}
	if n, err := rest.fill(fields[:layout.fixed]); err != nil {
		return f, nil, err
	} else if n < layout.fixed {
		return f, nil, errorf(camp.CodeMalformedFrame, "%s needs %d bytes and has %d", layout.name, prefixLen+layout.fixed, prefixLen+n)
	}
	rest.name, rest.read, rest.limit = layout.name, 0, layout.limit
	switch f.kind {
	case txChunk:
		f.tx = be.Uint32(fields)
		return f, rest, nil
	case txStart, txFinish:
		f.tx = be.Uint32(fields[4:])
	case txFlow:
		f.flow = fields[4]
	case endpointInfo:
		f.version, f.flags = be.Uint32(fields[4:]), be.Uint64(fields[8:])
	}
	f.ack = be.Uint32(fields)
	if f.payload, err = rest.keep(layout.kept); err != nil {
		return f, nil, err
	}
	f.length = rest.read
	if f.kind == pingPong && string(f.payload) != ping && string(f.payload) != pong {
		return f, nil, errorf(camp.CodeMalformedFrame, "PING_PONG holds %q after its ack field, not %q or %q", f.payload, ping, pong)
	}
	return f, rest, nil
}

// A body is what is left of a message.
type body struct {
	r           io.Reader
	name        string
	read, limit int
	ended       bool
}

// Read returns no bytes together with a failure, since the WebSocket library leaves those masked.
func (b *body) Read(p []byte) (int, error) {
	if b.ended {
		return 0, io.EOF
	}
	n, err := b.r.Read(p)
	if b.ended = err == io.EOF; err != nil && !b.ended { // only a bare EOF ends a whole message
		return 0, err
	}
	if b.read += n; b.read > b.limit {
		return 0, errorf(camp.CodeMalformedFrame, "%s has more than the %d bytes that may follow its fields", b.name, b.limit)
	}
	return n, err
}

// fill reads until p is full or the message has ended.
func (b *body) fill(p []byte) (n int, err error) {
	for n < len(p) && !b.ended {
		more, err := b.Read(p[n:])
		if n += more; err != nil && !b.ended || b.read > b.limit {
			return 0, err
		}
	}
	return n, nil
}

// keep returns the next n bytes at most, and skips the rest.
func (b *body) keep(n int) (kept []byte, err error) {
	if n > 0 {
		if kept, err = io.ReadAll(io.LimitReader(b, int64(n))); err != nil {
			return nil, err
		}
	}
	_, err = io.Copy(io.Discard, b)
	return kept, err
}

func errorf(code, format string, args ...any) *camp.Error {
	return &camp.Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// A refusal is the text of an ERROR frame, as in CAMP.
type refusal struct {
	Ack   *uint32     `json:"ack,omitempty"`
	Tx    *uint32     `json:"tx,omitempty"`
	Error *camp.Error `json:"error"`
}

// refusing returns the ERROR that reports err about a frame, a transaction, both or neither.
func refusing(err error, ack, tx *uint32) frame {
	e, ok := errors.AsType[*camp.Error](err)
	if !ok {
		e = errorf(camp.CodeFailed, "%v", err)
	}
	e = &camp.Error{Code: e.Code, Message: fmt.Sprintf("%.4096s", e.Message), Retry: e.Retry}
	text, _ := json.Marshal(refusal{Ack: ack, Tx: tx, Error: e}) // strings and numbers always encode
	return frame{kind: errorFrame, payload: text}
}

func acknowledging(ack uint32) frame { return frame{kind: ackFrame, ack: ack} }
