package crspdoor

import (
	"errors"
	"regexp"
	"time"
)

var (
	anyUUID = regexp.MustCompile(`^(?i)[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`)
	uuidV4  = regexp.MustCompile(`^(?i)[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$`)
	// iso8601 is a calendar date and a time, with or without separators, seconds and zone.
	iso8601 = regexp.MustCompile(`^(\d{4})-?(\d\d)-?(\d\d)T([01]\d|2[0-3]):?[0-5]\d(:?([0-5]\d|60)([.,]\d{1,18})?)?(Z|[+-]([01]\d|2[0-3])(:?[0-5]\d)?)?$`)
)

// An envelope is the fields of a client's message that the relay checks.
type envelope struct {
	kind, id, timestamp                           value
	contentType, data, messageID, status, command value
}

// validate returns the type of a client's message, or what is wrong with it.
func validate(parts [][]byte, maxDepth int) (kind string, err error) {
	var e envelope
	if err := e.read(&scanner{rest: parts, maxDepth: maxDepth}); err != nil {
		return "", err
	}
	switch kind = e.kind.start; {
	case kind != typeData && kind != typeAck && kind != typeControl:
		err = errors.New("header.type must be data, ack or control")
	case !uuidV4.MatchString(e.id.start):
		err = errors.New("header.id must be a UUID of version 4")
	case !isTimestamp(e.timestamp.start):
		err = errors.New("header.timestamp must be an ISO 8601 date and time, like 2026-06-01T12:00:00.000Z")
	case kind == typeData && e.contentType.start != "text" && e.contentType.start != "binary":
		err = errors.New("payload.contentType must be text or binary")
	case kind == typeData && !e.data.isString:
		err = errors.New("payload.data must be a string")
	case kind == typeData && e.contentType.start == "binary" && !e.data.isBase64:
		err = errors.New("payload.data must be Base64, with padding and without line breaks, when contentType is binary")
	case kind == typeAck && !anyUUID.MatchString(e.messageID.start):
		err = errors.New("payload.messageId must be a UUID")
	case kind == typeAck && e.status.start != "success" && e.status.start != "error":
		err = errors.New("payload.status must be success or error")
	case kind == typeControl && !e.command.isString:
		err = errors.New("payload.command must be a string")
	}
	return kind, err
}

// read refuses a checked field that comes twice, since the peer might believe the other one.
func (e *envelope) read(s *scanner) error {
	header := map[string]*value{"type": &e.kind, "id": &e.id, "timestamp": &e.timestamp}
	payload := map[string]*value{"contentType": &e.contentType, "data": &e.data, "messageId": &e.messageID, "status": &e.status, "command": &e.command}
	unread := map[string]bool{"header": true, "payload": true}
	s.object(func(section string) {
		fields := header
		if section == "payload" {
			fields = payload
		} else if section != "header" {
			s.value()
			return
		}
		if !unread[section] {
			s.fail("the message has %s twice", section)
		}
		delete(unread, section)
		isObject := s.object(func(name string) {
			switch field := fields[name]; {
			case field == nil && section == "header":
				s.fail("the header may have only type, id and timestamp, not %q", name)
			case field == nil:
				s.value()
			case field.present:
				s.fail("the message has %s.%s twice", section, name)
			default:
				*field = s.value()
			}
		})
		if !isObject {
			s.fail("%s must be an object", section)
		}
	})
	if len(unread) > 0 {
		s.fail("a message is a JSON object with a header and a payload")
	}
	if s.skipSpace(); s.more() {
		s.want("nothing after the object")
	}
	return s.err
}

func isTimestamp(text string) bool {
	match := iso8601.FindStringSubmatch(text)
	if match == nil {
		return false
	}
	_, err := time.Parse("20060102", match[1]+match[2]+match[3])
	return err == nil
}
