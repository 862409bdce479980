package crspdoor

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/haul/haul/internal/server/gateway"
)

// read relays the peer's messages until the connection ends. It holds one at a time, so the receiver paces the sender.
func (s *session) read() {
	var delivered <-chan struct{}
	for {
		kind, r, err := s.conn.Next(context.Background())
		if err != nil {
			return
		}
		if delivered != nil {
			s.wait(func() {
				select {
				case <-delivered:
				case <-s.ctx.Done():
				}
			})
		}
		m, body := &message{kind: kind}, metered{r, &s.in}
		if err = s.fill(m, body); err == nil && s.ctx.Err() == nil {
			delivered = s.relay(m)
			continue
		}
		s.door.memory.release(m)
		if !errors.Is(err, gateway.ErrTooLarge) {
			return
		}
		s.tell(s.failure(codeTooLarge, fmt.Sprintf("a message may have %d bytes of JSON; send the content in several", maxMessage)))
		if _, err := io.Copy(io.Discard, body); err != nil {
			return
		}
	}
}

// wait marks a time in which the server does not read.
func (s *session) wait(block func()) {
	s.heldUp.Store(true)
	block()
	s.in.add(1) // the idle time starts anew
	s.heldUp.Store(false)
}

func (s *session) fill(m *message, r io.Reader) error {
	first, err := io.ReadAll(io.LimitReader(r, partSize))
	m.parts, m.size = [][]byte{first}, int64(len(first))
	if err != nil || len(first) < partSize {
		return err
	}
	s.in.hold()
	defer s.in.letGo()
	for m.size <= maxMessage {
		if !s.door.memory.tryGrow(m) {
			s.in.letGo()
			s.wait(func() { err = s.door.memory.grow(s.ctx, m) })
			if s.in.hold(); err != nil {
				return err
			}
		}
		last, n := &m.parts[len(m.parts)-1], 0
		for n < partSize && err == nil { // io.ReadFull would make a cut look like the end
			var more int
			more, err = r.Read((*last)[n:])
			n += more
		}
		*last, m.size = (*last)[:n], m.size+int64(n)
		if whole := errors.Is(err, io.EOF); whole && m.size <= maxMessage {
			return nil
		} else if err != nil && !whole {
			return err
		}
	}
	return gateway.ErrTooLarge
}

// relay takes m over. If it goes to the other peer, the result is closed once it is sent or lost.
func (s *session) relay(m *message) <-chan struct{} {
	kind, err := validate(m.parts, s.door.JSON.Depth)
	if err != nil {
		s.door.memory.release(m)
		s.tell(s.failure(codeInvalidMessage, err.Error()))
		return nil
	}
	d, taken := delivery{message: m, from: s.seat, done: make(chan struct{})}, false
	if other := s.seat.Other(); other != nil {
		s.wait(func() { taken = other.Value.(*session).offer(s.ctx, d) })
	}
	if taken {
		return d.done
	}
	if s.door.memory.release(m); kind != typeAck && s.ctx.Err() == nil {
		s.tell(s.failure(codeNoPeer, "no other peer is in the channel; send it again when one has joined"))
	}
	return nil
}

type metered struct {
	io.Reader
	pace *pace
}

func (m metered) Read(p []byte) (int, error) {
	n, err := m.Reader.Read(p)
	m.pace.add(n)
	return n, err
}
