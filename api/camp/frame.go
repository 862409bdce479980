package camp

import (
	"encoding/binary"
	"fmt"
	"unicode/utf8"
)

// Constants of the protocol.
const (
	// Subprotocol is CAMP's name in Sec-WebSocket-Protocol.
	Subprotocol = "camp"
	// Version is the protocol version that this package speaks.
	Version = 1
	// FeatureTransactions is the ENDPOINT_INFO flag of an end that supports transactions.
	FeatureTransactions = 1
	// MaxPayload is the limit, in bytes, on a message or a chunk.
	MaxPayload = 1 << 20
	// MaxName is the limit, in bytes, on a transaction's name.
	MaxName = 1 << 10
	// UnknownSize is the size of a transaction whose length is not known at its start.
	UnknownSize = -1
)

// Type tells the twelve frames apart.
type Type byte

// The frame types.
const (
	TypeTxStart      Type = 0x00
	TypeTxChunk      Type = 0x01
	TypeTxFinish     Type = 0x02
	TypeTxFetch      Type = 0x03
	TypeTxCancel     Type = 0x04
	TypeBinaryData   Type = 0xf9
	TypeUTF8Data     Type = 0xfa
	TypePingPong     Type = 0xfb
	TypeError        Type = 0xfc
	TypeAck          Type = 0xfd
	TypeBye          Type = 0xfe
	TypeEndpointInfo Type = 0xff
)

// Flow says who drives a transaction.
type Flow byte

const (
	// Push lets the sender send chunks at will.
	Push Flow = 0
	// Pull has the sender send only what the receiver fetches.
	Pull Flow = 1
)

const (
	ping = "ping"
	pong = "pong"

	prefixLen      = 8 + 1 // SID and type
	chunkHeaderLen = prefixLen + 4 + 8
	maxFrameLen    = chunkHeaderLen + MaxPayload
)

// A layout gives the length of a type's fixed fields and the limit on what follows them.
type layout struct {
	name       string
	fixed      int
	maxPayload int
}

var layouts = [256]layout{
	TypeTxStart: {"TX_START", 4 + 4 + 8 + 1, MaxPayload}, // an overlong name is refused, not undecodable
	TypeTxChunk: {"TX_CHUNK", 4 + 8, MaxPayload},

	TypeTxFinish:     {"TX_FINISH", 4 + 4, 0},
	TypeTxFetch:      {"TX_FETCH", 4 + 4 + 8 + 8, 0},
	TypeTxCancel:     {"TX_CANCEL", 4 + 4, 0},
	TypeBinaryData:   {"BINARYDATA", 4, MaxPayload},
	TypeUTF8Data:     {"UTF8DATA", 4, MaxPayload},
	TypePingPong:     {"PING_PONG", 0, len(ping)},
	TypeError:        {"ERROR", 4, MaxPayload},
	TypeAck:          {"ACK", 4, 0},
	TypeBye:          {"BYE", 4, MaxPayload},
	TypeEndpointInfo: {"ENDPOINT_INFO", 4 + 4 + 8, 0},
}

// String returns the type's name in the specification.
func (t Type) String() string {
	if name := layouts[t].name; name != "" {
		return name
	}
	return fmt.Sprintf("type %#02x", byte(t))
}

// A Frame is one CAMP frame, which travels as one WebSocket message.
// Each type uses only the fields that name it.
type Frame struct {
	SID  uint64
	Type Type
	// Ack is the frame's own id or, in ACK, that of the frame acknowledged.
	// PING_PONG and TX_CHUNK have none.
	Ack uint32
	// Tx is the transaction's id, in the five TX frames.
	Tx uint32

	Version uint32 // ENDPOINT_INFO
	Flags   uint64 // ENDPOINT_INFO
	Size    int64  // TX_START
	Flow    Flow   // TX_START
	// Offset is where a TX_CHUNK's bytes belong, or where a TX_FETCH starts.
	Offset uint64
	End    uint64 // TX_FETCH

	// Payload is the data of TX_CHUNK, BINARYDATA, UTF8DATA, ERROR and PING_PONG,
	// the name in TX_START, and the optional reason after BYE.
	Payload []byte
}

func (f Frame) check() error {
	l := layouts[f.Type]
	switch {
	case l.name == "":
		return errorf(CodeMalformedFrame, "unknown frame %v", f.Type)
	case len(f.Payload) > l.maxPayload:
		return errorf(CodeMalformedFrame, "%v has %d bytes after its fields, over the limit of %d", f.Type, len(f.Payload), l.maxPayload)
	case f.Type == TypePingPong && string(f.Payload) != ping && string(f.Payload) != pong:
		return errorf(CodeMalformedFrame, "PING_PONG holds %q, not %q or %q", f.Payload, ping, pong)
	}
	return nil
}

// AppendBinary appends the frame's encoding to b. It implements [encoding.BinaryAppender].
func (f Frame) AppendBinary(b []byte) ([]byte, error) {
	if err := f.check(); err != nil {
		return b, err
	}
	return f.append(b), nil
}

func (f Frame) append(b []byte) []byte {
	be := binary.BigEndian
	b = append(be.AppendUint64(b, f.SID), byte(f.Type))
	if f.Type != TypePingPong && f.Type != TypeTxChunk {
		b = be.AppendUint32(b, f.Ack)
	}
	if f.Type <= TypeTxCancel {
		b = be.AppendUint32(b, f.Tx)
	}
	switch f.Type {
	case TypeEndpointInfo:
		b = be.AppendUint64(be.AppendUint32(b, f.Version), f.Flags)
	case TypeTxStart:
		b = append(be.AppendUint64(b, uint64(f.Size)), byte(f.Flow))
	case TypeTxChunk:
		b = be.AppendUint64(b, f.Offset)
	case TypeTxFetch:
		b = be.AppendUint64(be.AppendUint64(b, f.Offset), f.End)
	default:
	}
	return append(b, f.Payload...)
}

// ParseFrame decodes one frame. Its Payload shares memory with b.
// An error is an [*Error] with [CodeMalformedFrame].
func ParseFrame(b []byte) (Frame, error) {
	if len(b) < prefixLen {
		return Frame{}, errorf(CodeMalformedFrame, "a frame of %d bytes is too short to hold a SID and a type", len(b))
	}
	be := binary.BigEndian
	f := Frame{SID: be.Uint64(b), Type: Type(b[8])}
	fieldsEnd := prefixLen + layouts[f.Type].fixed
	if len(b) < fieldsEnd {
		return Frame{}, errorf(CodeMalformedFrame, "%v needs %d bytes and has %d", f.Type, fieldsEnd, len(b))
	}
	if len(b) > fieldsEnd {
		f.Payload = b[fieldsEnd:]
	}
	if err := f.check(); err != nil {
		return Frame{}, err
	}
	b = b[prefixLen:]
	if f.Type != TypePingPong && f.Type != TypeTxChunk {
		f.Ack, b = be.Uint32(b), b[4:]
	}
	if f.Type <= TypeTxCancel {
		f.Tx, b = be.Uint32(b), b[4:]
	}
	switch f.Type {
	case TypeEndpointInfo:
		f.Version, f.Flags = be.Uint32(b), be.Uint64(b[4:])
	case TypeTxStart:
		f.Size, f.Flow = int64(be.Uint64(b)), Flow(b[8])
	case TypeTxChunk:
		f.Offset = be.Uint64(b)
	case TypeTxFetch:
		f.Offset, f.End = be.Uint64(b), be.Uint64(b[8:])
	default:
	}
	return f, nil
}

// checkStart says whether a transaction may start with these fields.
func checkStart(name string, size int64, flow Flow) error {
	switch {
	case len(name) > MaxName:
		return errorf(CodeInvalidName, "the name is %d bytes long, over the 1,024-byte limit; choose a shorter one", len(name))
	case !utf8.ValidString(name):
		return errorf(CodeInvalidName, "the name %.80q is not valid UTF-8; convert it first", name)
	case size < UnknownSize:
		return errorf(CodeInvalidTransaction, "size %d is invalid; give the length, or -1 if it is unknown", size)
	case flow != Push && flow != Pull:
		return errorf(CodeInvalidTransaction, "behaviour %d is unknown; use TX_PUSH (0) or TX_PULL (1)", flow)
	case flow == Pull && size == UnknownSize:
		return errorf(CodeInvalidTransaction, "TX_PULL needs a size; use TX_PUSH for size -1")
	}
	return nil
}
