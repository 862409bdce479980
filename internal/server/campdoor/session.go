package campdoor

import (
	"context"
	"io"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/ranges"
)

// A Session carries control messages and transactions, in CAMP's frames or in others.
// The methods in this file have the contracts of their namesakes in package camp, and its errors.
type Session interface {
	SID() uint64
	Context() context.Context
	Run(Handler) error
	SendText(ctx context.Context, text []byte) error
	Offer(name string, size int64, flow camp.Flow) (Outgoing, error)
	// CheckPull says why the session has no pull flow, or returns nil if it has.
	CheckPull() error
	Close() error
	CloseWithError(error) error
}

// A Handler receives what the peer sends, one call at a time.
type Handler struct {
	// Text accepts or refuses m before it returns.
	Text        func(text []byte, m Message)
	Transaction func(Incoming)
	Error       func(*camp.Error)
}

// A Message is a frame that awaits its answer.
type Message interface {
	Accept()
	Refuse(error)
}

// An Incoming is a transaction that the peer sends.
type Incoming interface {
	ID() uint32
	Name() string
	Size() int64
	Flow() camp.Flow
	Ended() bool
	Receive(ctx context.Context, dst io.WriterAt, opts camp.ReceiveOptions) error
	Close()
	Refuse(error)
}

// An Appender is an Incoming whose frames give neither its size nor offsets.
type Appender interface {
	// Expect, called before Receive, sets the size, and the ranges that the bytes fill in ascending order.
	Expect(size int64, missing ranges.Set)
}

func expect(in Incoming, size int64, missing ranges.Set) {
	if a, ok := in.(Appender); ok {
		a.Expect(size, missing)
	}
}

// An Outgoing is a transaction that the server sends.
type Outgoing interface {
	ID() uint32
	Send(ctx context.Context, src io.ReaderAt, skip ranges.Set) error
	Cancel(error)
}

type campSession struct{ *camp.Session }

func (s campSession) Run(h Handler) error {
	return s.Session.Run(camp.Handler{
		Text:        func(m *camp.Message) { h.Text(m.Data, m) },
		Transaction: func(in *camp.Incoming) { h.Transaction(in) },
		Error:       h.Error,
	})
}

func (s campSession) SendText(ctx context.Context, text []byte) error {
	_, err := s.Session.SendText(ctx, text)
	return err
}

func (s campSession) Offer(name string, size int64, flow camp.Flow) (Outgoing, error) {
	out, err := s.Session.Offer(name, size, flow)
	if err != nil {
		return nil, err
	}
	return out, nil
}

func (campSession) CheckPull() error { return nil }
