package crspdoor

import (
	"context"

	"github.com/haul/haul/internal/channel"
)

// A delivery is a message on its way out. One of the server's has only the message.
type delivery struct {
	*message
	from *channel.Seat
	done chan struct{}
}

// offer reports whether the session took a delivery, and with it the duty to release its memory.
func (s *session) offer(ctx context.Context, d delivery) bool {
	large := d.isLarge()
	if large {
		s.out.hold()
	}
	select {
	case s.outbox <- d:
		return true
	case <-s.ctx.Done():
	case <-ctx.Done():
	}
	if large {
		s.out.letGo()
	}
	return false
}

// tell sends a message of the server's in its turn.
func (s *session) tell(m *message) { s.offer(s.ctx, delivery{message: m}) }

func (s *session) send(m *message) error { return s.conn.WriteParts(m.kind, m.parts, s.out.add) }

// write keeps the order that clients rely on: ready comes first, and a peer's messages between its joining and its leaving.
func (s *session) write() {
	defer s.end(endGone)
	known, ready := s.seat.Other(), fields{"peerId": s.peerID, "channelId": s.channelID, "peer": nil}
	if known != nil {
		ready["peer"] = fields{"peerId": known.ID, "metadata": connectedAt(known)}
	}
	var err error
	send := func(m *message) {
		if err == nil {
			err = s.send(m)
		}
	}
	introduce := func(other *channel.Seat) {
		if known != other && known != nil {
			send(compose(typePeer, fields{"peerId": known.ID, "event": "left", "metadata": fields{"reason": "connection_closed"}}))
		}
		if known != other && other != nil {
			send(compose(typePeer, fields{"peerId": other.ID, "event": "joined", "metadata": connectedAt(other)}))
		}
		known = other
	}
	for send(compose(typeReady, ready)); err == nil && s.ctx.Err() == nil; {
		select {
		case <-s.ctx.Done():
		case <-s.seat.Changed():
			introduce(s.seat.Other())
		case d := <-s.outbox:
			if d.from == nil {
				introduce(s.seat.Other())
				send(d.message)
				continue
			}
			introduce(d.from)
			if send(d.message); err == nil {
				s.door.stats.relayed(d.size)
			}
			if d.isLarge() {
				s.out.letGo()
			}
			s.door.memory.release(d.message)
			close(d.done)
		}
	}
}

func connectedAt(seat *channel.Seat) fields { return fields{"connectedAt": timestamp(seat.Since)} }
