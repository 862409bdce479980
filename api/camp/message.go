package camp

import (
	"context"
	"unicode/utf8"
)

// A Message is a UTF8DATA or BINARYDATA frame from the peer.
// It is valid only until the [Handler] returns.
type Message struct {
	Data []byte

	session  *Session
	ack      uint32
	answered bool
}

// Accept acknowledges the message now, so that the ACK precedes any reply.
// A message that the handler neither accepts nor refuses is accepted when it returns.
func (m *Message) Accept() { m.answer(ackFrame(m.ack)) }

// Refuse answers the message with an ERROR instead of an ACK.
func (m *Message) Refuse(err error) { m.answer(errorFrame(err, &m.ack, nil)) }

func (m *Message) answer(f Frame) {
	if !m.answered {
		m.answered = true
		m.session.post(f)
	}
}

// A Receipt tracks the peer's answer to a message.
type Receipt struct {
	session *Session
	done    chan struct{}
	err     error
}

func (r *Receipt) settle(err error) {
	r.err = err
	close(r.done)
}

// Wait returns nil once the peer has acknowledged the message, and an [*Error] if it refused it.
func (r *Receipt) Wait(ctx context.Context) error {
	select {
	case <-r.done:
		return r.err
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-r.session.ctx.Done():
	}
	select {
	case <-r.done: // the answer came just before the end
		return r.err
	default:
		return context.Cause(r.session.ctx)
	}
}

// SendText queues a copy of text as UTF8DATA. It waits while the queue is full.
// The peer gets messages and transactions in the order in which they were queued.
func (s *Session) SendText(ctx context.Context, text []byte) (*Receipt, error) {
	if !utf8.Valid(text) {
		return nil, errorf(CodeInvalidText, "the text is not valid UTF-8; send it as binary data")
	}
	return s.sendMessage(ctx, Frame{Type: TypeUTF8Data, Payload: text})
}

// SendBinary is like SendText, for BINARYDATA.
func (s *Session) SendBinary(ctx context.Context, data []byte) (*Receipt, error) {
	return s.sendMessage(ctx, Frame{Type: TypeBinaryData, Payload: data})
}

func (s *Session) sendMessage(ctx context.Context, f Frame) (*Receipt, error) {
	if len(f.Payload) > MaxPayload {
		return nil, errorf(CodeLimitExceeded, "a message of %d bytes is over the limit of %d; use a transaction", len(f.Payload), MaxPayload)
	}
	const overhead = 512 // keeps the smallest messages from filling the backlog
	room := int64(len(f.Payload)) + overhead
	if s.out.messageRoom.Acquire(ctx, room) != nil {
		return nil, context.Cause(ctx)
	}
	receipt := &Receipt{session: s, done: make(chan struct{})}
	if err := s.track(f, receipt.settle, room); err != nil {
		s.out.messageRoom.Release(room)
		return nil, err
	}
	return receipt, nil
}
