package e2e

import (
	"encoding/binary"
	"fmt"

	"github.com/haul/haul/api/ranges"
)

// This codec follows the specification's byte layouts and must not use api/camp:
// a mistake there would otherwise cancel itself out.

// Frame types.
const (
	txStart      byte = 0x00
	txChunk      byte = 0x01
	txFinish     byte = 0x02
	txFetch      byte = 0x03
	txCancel     byte = 0x04
	binaryData   byte = 0xf9
	utf8Data     byte = 0xfa
	pingPong     byte = 0xfb
	errorFrame   byte = 0xfc
	ackFrame     byte = 0xfd
	bye          byte = 0xfe
	endpointInfo byte = 0xff
)

// Flow behaviours.
const (
	push byte = 0
	pull byte = 1
)

// A frame is any CAMP frame. Its kind says which fields count.
type frame struct {
	sid        uint64
	kind       byte
	ack, tx    uint32
	version    uint32
	flags      uint64
	size       int64
	behaviour  byte
	start, end uint64 // start is also a chunk's offset
	payload    []byte
	// length is that of the payload on the wire, of which a tap keeps only the beginning.
	length int64
}

// fields returns the fixed fields that follow the type, in wire order.
func (f *frame) fields() []any {
	switch f.kind {
	case endpointInfo:
		return []any{&f.ack, &f.version, &f.flags}
	case bye, ackFrame, errorFrame, utf8Data, binaryData:
		return []any{&f.ack}
	case txStart:
		return []any{&f.ack, &f.tx, &f.size, &f.behaviour}
	case txChunk:
		return []any{&f.tx, &f.start}
	case txFinish, txCancel:
		return []any{&f.ack, &f.tx}
	case txFetch:
		return []any{&f.ack, &f.tx, &f.start, &f.end}
	}
	return nil
}

func (f frame) encode() []byte {
	var data []byte
	for _, field := range append([]any{f.sid, f.kind}, f.fields()...) {
		data, _ = binary.Append(data, binary.BigEndian, field) // every field has a fixed size
	}
	return append(data, f.payload...)
}

// decodeFrame is strict, so that whatever the product sends is checked against the layouts.
func decodeFrame(data []byte) (frame, error) {
	if len(data) < 9 {
		return frame{}, fmt.Errorf("a frame of %d bytes", len(data))
	}
	f := frame{sid: binary.BigEndian.Uint64(data), kind: data[8], payload: data[9:]}
	for _, field := range f.fields() {
		n, err := binary.Decode(f.payload, binary.BigEndian, field)
		if err != nil {
			return f, fmt.Errorf("frame type %#x is cut short at %d bytes", f.kind, len(data))
		}
		f.payload = f.payload[n:]
	}
	f.length = int64(len(f.payload))
	var limit int64
	switch f.kind {
	case errorFrame, utf8Data, binaryData, txChunk:
		limit = mib
	case txStart:
		limit = kib
	case pingPong:
		limit = 4
	case endpointInfo, bye, ackFrame, txFinish, txFetch, txCancel:
	default:
		return f, fmt.Errorf("unknown frame type %#x", f.kind)
	}
	if f.length > limit {
		return f, fmt.Errorf("frame type %#x has a payload of %d bytes, over %d", f.kind, f.length, limit)
	}
	return f, nil
}

// tracked reports whether the frame expects an ACK.
func (f frame) tracked() bool { return f.kind != ackFrame && f.kind != pingPong && f.kind != txChunk }

// span returns the bytes that a chunk carries or a fetch asks for.
func (f frame) span() ranges.Range {
	if f.kind == txChunk {
		return ranges.Range{Start: int64(f.start), End: int64(f.start) + f.length}
	}
	return ranges.Range{Start: int64(f.start), End: int64(f.end)}
}

func (f frame) String() string {
	if f.kind == txChunk || f.kind == txFetch {
		return fmt.Sprintf("{type %#x tx %#x %v}", f.kind, f.tx, f.span())
	}
	return fmt.Sprintf("{type %#x ack %d tx %#x %.300s}", f.kind, f.ack, f.tx, f.payload)
}
