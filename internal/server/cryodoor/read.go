package cryodoor

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"time"
	"unicode/utf8"

	"github.com/coder/websocket"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/server/campdoor"
)

var errNoPull = errorf(camp.CodeUnsupported,
	"pull flow is not supported over Cryo, whose TX_PULL frame has no published layout; stay with TX_PUSH, or use CAMP at /camp")

func (*session) CheckPull() error { return errNoPull }

func (s *session) Run(h campdoor.Handler) error {
	for {
		s.listening.Store(true)
		kind, r, err := s.conn.Next(context.Background())
		s.listening.Store(false)
		if err != nil {
			s.end(err)
			break
		}
		if s.ctx.Err() == nil {
			err = s.read(kind, listener{r, s}, h)
		}
		if _, fault := errors.AsType[*camp.Error](err); fault {
			s.fail(err)
		} else if err != nil {
			s.end(err)
			break
		}
		// Unread bytes would turn the close into a reset, which can overtake the last frames.
		if s.ctx.Err() != nil && !skip(r) {
			break
		}
	}
	<-s.closed
	if cause := context.Cause(s.ctx); !errors.Is(cause, errBye) {
		return cause
	}
	return nil
}

func skip(r io.Reader) bool {
	_, err := io.Copy(io.Discard, r)
	return err == nil
}

// A listener reads a message in steps, each of which is a sign of life. The peer cannot answer a ping in mid-frame.
type listener struct {
	r io.Reader
	s *session
}

func (l listener) Read(p []byte) (int, error) {
	const step = 64 << 10
	l.s.listening.Store(true)
	defer l.s.listening.Store(false)
	defer l.s.signs.Add(1)
	return l.r.Read(p[:min(len(p), step)])
}

// read handles one message. An error ends the session.
func (s *session) read(kind websocket.MessageType, r io.Reader, h campdoor.Handler) error {
	if kind != websocket.MessageBinary {
		return errorf(camp.CodeMalformedFrame, "got a WebSocket text message; send each Cryo frame as a binary one")
	}
	f, rest, err := readFrame(r)
	if err != nil {
		return err
	} else if f.sid != s.sid {
		return errorf(camp.CodeWrongSID, "%s has SID %d, but this session's is %d", layouts[f.kind].name, f.sid, s.sid)
	}
	defer s.heard.Store(true)
	switch m := (message{s, f.ack}); f.kind {
	case endpointInfo:
		s.onEndpointInfo(f)
	case bye:
		s.end(errBye, acknowledging(f.ack))
	case ackFrame:
		s.settle(f.ack)
	case errorFrame:
		m.Accept()
		s.onError(f, h.Error)
	case pingPong:
		if string(f.payload) == ping && s.rally.answers(f.ack, time.Now()) {
			s.post(frame{kind: pingPong, ack: f.ack, payload: []byte(pong)})
		}
	case utf8Data:
		m.onText(f, h.Text)
	case binaryData:
		m.Refuse(errorf(camp.CodeUnsupported, "this server takes no BINARYDATA; send a file as a transaction"))
	case txFlow:
		m.onFlow(f.flow)
	case txPull:
		s.post(refusing(errNoPull, nil, nil))
	case txStart:
		s.onStart(f, h.Transaction)
	case txChunk:
		return s.onChunk(f.tx, rest)
	case txFinish:
		s.onFinish(f)
	}
	return nil
}

func (s *session) onEndpointInfo(f frame) {
	if f.version != version {
		err := errorf(camp.CodeUnsupportedVersion, "this server speaks version %d of Cryo, not %d; use a client for Cryo 1.1.7", version, f.version)
		s.end(err, refusing(err, &f.ack, nil), frame{kind: bye})
		return
	}
	s.mu.Lock()
	s.noTx = f.flags&featureTransactions == 0
	s.mu.Unlock()
	s.post(acknowledging(f.ack))
}

func (s *session) settle(ack uint32) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.unacked, ack)
}

// onError lets an ERROR that names a transaction stand in for the TX_CANCEL that Cryo lacks.
func (s *session) onError(f frame, report func(*camp.Error)) {
	var r refusal
	if json.Unmarshal(f.payload, &r) != nil {
		r = refusal{}
	}
	if r.Ack != nil {
		s.settle(*r.Ack)
	}
	if r.Tx == nil {
		report(&camp.Error{Message: string(f.payload)})
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if out := s.outgoing[*r.Tx]; out != nil {
		out.endLocked()
	} else if in := s.incoming[*r.Tx]; in != nil {
		in.endLocked(camp.ErrCanceled)
		s.dropLocked(in.id, errorf(control.CodeCanceled, "transaction %d was cancelled", in.id))
	}
}

// A message is a frame that awaits its answer.
type message struct {
	s   *session
	ack uint32
}

func (m message) Accept()          { m.s.post(acknowledging(m.ack)) }
func (m message) Refuse(err error) { m.s.post(refusing(err, &m.ack, nil)) }

func (m message) onText(f frame, handle func([]byte, campdoor.Message)) {
	switch {
	case f.length > len(f.payload):
		m.Refuse(errorf(control.CodeTooLarge, "a control message of %d bytes is over the limit of %d; send less at a time", f.length, len(f.payload)))
	case !utf8.Valid(f.payload):
		m.Refuse(errorf(camp.CodeInvalidText, "UTF8DATA holds invalid UTF-8"))
	default:
		handle(f.payload, m)
	}
}

func (m message) onFlow(flow byte) {
	switch flow {
	case flowPush:
		m.Accept()
	case flowPull:
		m.Refuse(errNoPull)
	default:
		m.Refuse(errorf(camp.CodeInvalidTransaction, "behaviour %d is unknown; use TX_PUSH (0)", flow))
	}
}

// A rally is a run of pings, each within a second of the one before. Cryo has a pong answered with
// a ping, so a rally only ends if the server lets a ping pass. Cryo's own clients repeat the ack.
type rally struct {
	at             time.Time
	ack            uint32
	pings, repeats int
}

const maxRally, maxRepeats = 128, 4

// answers reports whether a ping gets its pong.
func (r *rally) answers(ack uint32, now time.Time) bool {
	if now.Sub(r.at) > time.Second {
		*r = rally{}
	} else if ack == r.ack {
		r.repeats++
	}
	r.at, r.ack = now, ack
	if r.pings++; r.pings > maxRally || r.repeats >= maxRepeats {
		*r = rally{}
		return false
	}
	return true
}
