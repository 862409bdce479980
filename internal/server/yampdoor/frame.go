package yampdoor

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// The types of frames.
const (
	frameHandshake = 0x00
	frameClose     = 0x01
	framePing      = 0x02
	frameEvent     = 0x10
	frameRequest   = 0x11
	frameCancel    = 0x12
	frameResponse  = 0x13
)

// The codes of a close.
const (
	closeUnknown = iota
	closeVersion
	closeTimeout
	closeRedirect
)

// The codes of a response.
const (
	responseDone = iota
	responseError
	responseProgress
	responseCancelled
)

type uid [16]byte

// A frame has the fields of every type.
type frame struct {
	kind    byte
	version [2]byte
	// code is that of a close or a response, or a ping's ack.
	code         byte
	uid, request uid
	uri          []byte
	// body is also a close's message and a ping's payload.
	body []byte
	// skipped is the size of a body that was over the limit.
	skipped int64
}

// A field is either fixed, or bytes behind a size of so many bytes.
type field struct {
	fixed []byte
	code  *byte
	sized *[]byte
	width int
}

// layout returns the fields that follow the type, or nil if that is unknown.
func (f *frame) layout() []field {
	id, uri, request := field{fixed: f.uid[:]}, field{sized: &f.uri, width: 1}, field{fixed: f.request[:]}
	code, body := field{code: &f.code}, field{sized: &f.body, width: 4}
	switch f.kind {
	case frameHandshake:
		return []field{{fixed: f.version[:]}}
	case frameClose:
		return []field{code, {sized: &f.body, width: 2}}
	case framePing:
		return []field{code, {sized: &f.body, width: 1}}
	case frameEvent, frameRequest:
		return []field{id, uri, body}
	case frameCancel:
		return []field{id, uri, request}
	case frameResponse:
		return []field{id, uri, request, code, body}
	}
	return nil
}

// encode needs each field to fit its size.
func (f frame) encode() []byte {
	out := []byte{f.kind}
	for _, field := range f.layout() {
		switch {
		case field.code != nil:
			out = append(out, *field.code)
		case field.sized != nil:
			size := binary.BigEndian.AppendUint32(nil, uint32(len(*field.sized)))
			out = append(append(out, size[4-field.width:]...), *field.sized...)
		default:
			out = append(out, field.fixed...)
		}
	}
	return out
}

// errMalformed says that the bytes are not YAMP, so that no later frame can be found.
var errMalformed = errors.New("malformed frame")

// decode reads the rest of a frame of a type. It skips a user message's body of over maxBody bytes.
func decode(kind byte, r io.Reader, maxBody int64) (f frame, err error) {
	f.kind = kind
	layout := f.layout()
	if layout == nil {
		return f, fmt.Errorf("%w: YAMP 1.0 has no type 0x%02x", errMalformed, kind)
	}
	for _, field := range layout {
		var number [4]byte
		switch {
		case field.code != nil:
			_, err = io.ReadFull(r, number[:1])
			*field.code = number[0]
		case field.sized != nil:
			if _, err = io.ReadFull(r, number[4-field.width:]); err != nil {
				break
			}
			if size := int64(binary.BigEndian.Uint32(number[:])); field.width == 4 && size > maxBody {
				f.skipped, err = io.CopyN(io.Discard, r, size)
			} else {
				*field.sized = make([]byte, size)
				_, err = io.ReadFull(r, *field.sized)
			}
		default:
			_, err = io.ReadFull(r, field.fixed)
		}
		if err != nil {
			return f, err
		}
	}
	return f, nil
}
