package claspdoor

import (
	"encoding/binary"
	"strings"
	"time"
)

// Types of value, and of signal.
const (
	valueNull   = 0x00
	valueBool   = 0x01
	valueInt    = 0x05
	valueString = 0x08
	valueMap    = 0x0B

	signalParam = 0
	signalEvent = 1
)

// A payload is a message, or a part of one, that is being encoded.
type payload []byte

func (p payload) u8(n byte) payload        { return append(p, n) }
func (p payload) u16(n int) payload        { return binary.BigEndian.AppendUint16(p, uint16(n)) }
func (p payload) u32(n uint32) payload     { return binary.BigEndian.AppendUint32(p, n) }
func (p payload) u64(n uint64) payload     { return binary.BigEndian.AppendUint64(p, n) }
func (p payload) time(t time.Time) payload { return p.u64(uint64(t.UnixMicro())) }
func (p payload) data(v value) payload     { return append(p, v.data...) }
func (p payload) value(v value) payload    { return p.u8(v.kind).data(v) }

// text cuts a string to the length of the longest address, so that no echo of a request overfills a frame.
func (p payload) text(s string) payload {
	s = strings.ToValidUTF8(s[:min(len(s), maxAddress)], "")
	return append(p.u16(len(s)), s...)
}

func (p payload) frame() []byte {
	flags := byte(frameBinary)
	if p[0] == typeSet || p[0] == typePublish {
		flags |= frameConfirm
	}
	return append(payload{magic, flags}.u16(len(p)), p...)
}

// A value is an encoded value. The zero value is null.
type value struct {
	kind byte
	data payload
}

// A field is one entry of a map.
type field struct {
	key   string
	value value
}

func text(s string) value  { return value{valueString, payload{}.text(s)} }
func number(n int64) value { return value{valueInt, payload{}.u64(uint64(n))} }

func flag(b bool) value {
	if b {
		return value{valueBool, payload{1}}
	}
	return value{valueBool, payload{0}}
}

func moment(t time.Time) value {
	if t.IsZero() {
		return value{}
	}
	return text(t.UTC().Format(time.RFC3339Nano))
}

func record(fields []field) value {
	p := payload{}.u16(len(fields))
	for _, f := range fields {
		p = p.text(f.key).value(f.value)
	}
	return value{valueMap, p}
}

// A param is the value at an address.
type param struct {
	address  string
	value    value
	revision uint64
}

func welcome(session string, now time.Time) payload {
	const paramsAndEvents = 0xC0
	return payload{typeWelcome, protocolVersion, paramsAndEvents}.time(now).text(session).text("Haul").text("")
}

func set(p param) payload {
	const hasRevision = 0x80
	return payload{typeSet, hasRevision | p.value.kind}.text(p.address).data(p.value).u64(p.revision)
}

func publish(address string, v value, at time.Time) payload {
	const hasTimestamp, hasValue = 0x10, 1
	return payload{typePublish, signalEvent<<5 | hasTimestamp}.text(address).u8(hasValue).value(v).time(at)
}

// snapshots returns as many Snapshot messages as the params need, and at least one.
func snapshots(params []param) []payload {
	const header = 3
	var messages []payload
	var body payload
	count := 0
	finish := func() {
		messages = append(messages, append(payload{typeSnapshot}.u16(count), body...))
		body, count = body[:0], 0
	}
	for _, p := range params {
		entry := payload{}.text(p.address).value(p.value).u64(p.revision).u8(0)
		if header+len(body)+len(entry) > maxPayload {
			finish()
		}
		body, count = append(body, entry...), count+1
	}
	finish()
	return messages
}

// result lists those of the signals that a pattern reaches.
func result(p pattern) payload {
	const hasAccess = 0x02
	var body payload
	count := 0
	add := func(reached bool, address string, signal byte) {
		if reached {
			body, count = body.text(address).u8(signal).u8(hasAccess).text("r"), count+1
		}
	}
	add(p.reaches(filesRoot), filesRoot+"**", signalParam)
	add(p.reaches(transfersRoot), transfersRoot+"*", signalParam)
	for _, address := range eventAddresses {
		add(p.matches(address), address, signalEvent)
	}
	return append(payload{typeResult}.u16(count), body...)
}

func syncReply(sent uint64, now time.Time) payload {
	const hasBothTimes = 0x03
	return payload{typeSync, hasBothTimes}.u64(sent).time(now).time(now)
}

// ack confirms a Subscribe or an Unsubscribe.
func ack(r request) payload {
	const hasAddress, hasCorrelation = 0x01, 0x10
	if r.address == "" {
		return payload{typeAck, hasCorrelation}.u32(r.id)
	}
	return payload{typeAck, hasAddress | hasCorrelation}.text(r.address).u32(r.id)
}

// refusal is the Error for a request, or for the session if that is the zero request.
func refusal(f *fault, r request) payload {
	const hasAddress, hasCorrelation = 0x01, 0x02
	var flags byte
	var about payload
	if r.address != "" {
		flags, about = hasAddress, about.text(r.address)
	}
	if r.kind == typeSubscribe {
		flags, about = flags|hasCorrelation, about.u32(r.id)
	}
	return append(payload{typeError}.u16(f.code).text(f.message).u8(flags), about...)
}
