package claspdoor

import (
	"encoding/binary"
	"math"
	"unicode/utf8"
)

const (
	magic           = 0x53
	protocolVersion = 1
	maxPayload      = math.MaxUint16
	maxFrame        = 4 + 8 + maxPayload // with a timestamp
)

// Bits of a frame's flags.
const (
	frameConfirm    = 0x40
	frameQoS        = 0xC0
	frameTimestamp  = 0x20
	frameEncrypted  = 0x10
	frameCompressed = 0x08
	frameBinary     = 0x01
)

// Types of message.
const (
	typeHello       = 0x01
	typeWelcome     = 0x02
	typeAnnounce    = 0x03
	typeFederation  = 0x04
	typeSubscribe   = 0x10
	typeUnsubscribe = 0x11
	typePublish     = 0x20
	typeSet         = 0x21
	typeGet         = 0x22
	typeSnapshot    = 0x23
	typeReplay      = 0x24
	typeBundle      = 0x30
	typeSync        = 0x40
	typePing        = 0x41
	typePong        = 0x42
	typeAck         = 0x50
	typeError       = 0x51
	typeQuery       = 0x60
	typeResult      = 0x61
)

// A request is a client's message. Each type sets only its own fields.
type request struct {
	kind    byte
	token   string
	address string // or pattern
	id      uint32 // of a subscription
	signals byte   // a subscription's mask of signal types
	rate    uint32
	sent    uint64 // the client's clock, in a Sync
}

// decode reads the one frame in a WebSocket message. Of a write it reads only enough to refuse it.
func decode(frame []byte) (request, error) {
	payload, err := unframe(frame)
	if err != nil {
		return request{}, err
	}
	in := scanner{rest: payload}
	r := request{kind: in.u8()}
	switch r.kind {
	case typeHello:
		if version := in.u8(); version != protocolVersion && !in.bad {
			return r, faultf(codeUnsupportedVersion, "this server speaks CLASP version %d, not %d", protocolVersion, version)
		}
		in.u8()   // features
		in.text() // the client's name
		r.token = in.text()
	case typeSubscribe:
		r.id, r.address, r.signals = in.u32(), in.text(), in.u8()
		options := in.u8()
		if options&1 != 0 {
			r.rate = in.u32()
		}
		for i, size := range []int{8, 4, 4} { // epsilon, history and window
			if options&(2<<i) != 0 {
				in.take(size)
			}
		}
	case typeUnsubscribe:
		r.id = in.u32()
	case typeGet, typeQuery:
		r.address = in.text()
	case typeSet, typePublish:
		in.u8()
		r.address = in.text()
	case typeSync:
		in.u8()
		r.sent = binary.BigEndian.Uint64(in.take(8))
	case typeAnnounce, typeFederation, typeBundle, typeReplay, typePing, typePong, typeAck, typeError:
	case typeWelcome, typeSnapshot, typeResult:
		return r, faultf(codeInvalidMessage, "only a server sends messages of type 0x%02x", r.kind)
	default:
		if r.kind&0xF0 == 0x80 || r.kind == 0xDE || r.kind == 0xDF {
			return r, faultf(codeUnsupportedVersion, "this server does not read MessagePack; use the binary encoding")
		} else if !in.bad {
			return r, faultf(codeInvalidMessage, "CLASP has no message of type 0x%02x", r.kind)
		}
	}
	if in.bad {
		return r, faultf(codeInvalidMessage, "the message of type 0x%02x is cut short, or has a string that is not UTF-8", r.kind)
	}
	return r, nil
}

func unframe(frame []byte) ([]byte, error) {
	in := scanner{rest: frame}
	first, flags, length := in.u8(), in.u8(), in.u16()
	if flags&frameTimestamp != 0 {
		in.take(8)
	}
	switch {
	case len(frame) > 0 && first != magic:
		return nil, faultf(codeInvalidFrame, "a frame starts with the byte 0x53, not 0x%02x", first)
	case in.bad:
		return nil, faultf(codeInvalidFrame, "the frame's header is cut short at %d bytes", len(frame))
	case flags&frameQoS == frameQoS:
		return nil, faultf(codeInvalidFrame, "QoS 3 is reserved; use 0, 1 or 2")
	case flags&(frameEncrypted|frameCompressed) != 0:
		return nil, faultf(codeInvalidFrame, "this server takes no encrypted or compressed frames; for privacy, connect by wss")
	case length != len(in.rest):
		return nil, faultf(codeInvalidFrame, "the frame announces %d bytes and has %d; send one whole frame in each WebSocket message", length, len(in.rest))
	}
	return in.rest, nil
}

// A scanner reads fields. One that is malformed reads as zero, and sets bad.
type scanner struct {
	rest []byte
	bad  bool
}

func (s *scanner) take(n int) []byte {
	if n > len(s.rest) {
		s.rest, s.bad = nil, true
		return make([]byte, min(n, 8))
	}
	field := s.rest[:n]
	s.rest = s.rest[n:]
	return field
}

func (s *scanner) u8() byte    { return s.take(1)[0] }
func (s *scanner) u16() int    { return int(binary.BigEndian.Uint16(s.take(2))) }
func (s *scanner) u32() uint32 { return binary.BigEndian.Uint32(s.take(4)) }

func (s *scanner) text() string {
	field := s.take(s.u16())
	s.bad = s.bad || !utf8.Valid(field)
	return string(field)
}
