package camp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/coder/websocket"
)

// A Handler receives what the peer sends. Its functions are called one at a time,
// in the order of the frames, and nothing is read meanwhile: they must not wait for
// the peer. What has no function is refused, except that an ERROR is ignored.
type Handler struct {
	// Text receives UTF8DATA.
	Text func(*Message)
	// Binary receives BINARYDATA.
	Binary func(*Message)
	// Transaction receives TX_START. It starts a goroutine that receives or refuses
	// the transaction. Until then its chunks wait.
	Transaction func(*Incoming)
	// Error receives each ERROR that is about no tracked frame and no running transaction.
	Error func(*Error)
}

// Run reads the session's frames until it ends. Call it once. It returns nil if either
// end said BYE for no fault, and otherwise the cause of [Session.Context].
// If the peer sent an ERROR and then BYE, that cause holds its [*Error].
func (s *Session) Run(h Handler) error {
	for expect := 0; s.ctx.Err() == nil; s.awaitBacklog() {
		s.listening.Store(true)
		buf, err := s.readFrame(expect)
		s.listening.Store(false)
		if err == nil {
			s.heard.Store(true)
			if len(buf.data) > bufferSizes[0] {
				expect = len(buf.data)
			}
			err = s.dispatch(buf, &h)
		}
		if _, fault := errors.AsType[*Error](err); fault {
			s.fail(err)
		} else if err != nil {
			s.end(err)
		}
	}
	<-s.closed
	if cause := context.Cause(s.ctx); !errors.Is(cause, errByeSent) && !errors.Is(cause, errByeReceived) {
		return cause
	}
	return nil
}

// readFrame reads one WebSocket message. The library does not tell its length, so
// the buffer starts at the expected one and is exchanged if that was far off.
func (s *Session) readFrame(expect int) (*buffer, error) {
	kind, r, err := s.ws.Reader(context.Background())
	if err != nil {
		return nil, plainCause(err)
	}
	if kind != websocket.MessageBinary {
		return nil, errorf(CodeMalformedFrame, "got a WebSocket text message; send each CAMP frame as a binary one")
	}
	buf := getBuffer(expect)
	buf.data = buf.data[:0]
	for {
		n, err := r.Read(buf.data[len(buf.data):cap(buf.data)])
		buf.data = buf.data[:len(buf.data)+n]
		switch length := len(buf.data); {
		case length > maxFrameLen:
			buf.release()
			return nil, errorf(CodeMalformedFrame, "a frame is over the limit of %d bytes of payload; send smaller chunks", MaxPayload)
		case errors.Is(err, io.EOF):
			if length < bufferSizes[0] && cap(buf.data) > bufferSizes[0] {
				buf = buf.resize(length)
			}
			return buf, nil
		case err != nil:
			buf.release()
			return nil, plainCause(err)
		case length == cap(buf.data):
			buf = buf.resize(length + 1)
		}
	}
}

// plainCause strips the WebSocket library's layers of context from a read error.
func plainCause(err error) error {
	if closed, ok := errors.AsType[websocket.CloseError](err); ok {
		return fmt.Errorf("the peer closed the WebSocket with status %d %q", closed.Code, closed.Reason)
	}
	for inner := err; inner != nil; inner = errors.Unwrap(inner) {
		err = inner
	}
	return err
}

// dispatch handles the frame in buf, and takes buf over. An error ends the session.
func (s *Session) dispatch(buf *buffer, h *Handler) error {
	complaint := s.complaint
	s.complaint = nil
	f, err := ParseFrame(buf.data)
	if err == nil && f.SID != s.sid {
		err = errorf(CodeWrongSID, "%v has SID %d, but this session's is %d", f.Type, f.SID, s.sid)
	}
	if err == nil && f.Type == TypeTxChunk {
		s.onChunk(f, buf)
		return nil
	}
	defer buf.release()
	if err != nil {
		return err
	}
	switch f.Type {
	case TypeEndpointInfo:
		s.onEndpointInfo(f)
	case TypeBye:
		s.onBye(f, complaint)
	case TypeAck:
		s.answer(f.Ack, nil)
	case TypeError:
		s.onError(f, h.Error)
	case TypePingPong:
		if string(f.Payload) == ping {
			s.post(Frame{Type: TypePingPong, Payload: []byte(pong)})
		}
	case TypeUTF8Data:
		s.onMessage(f, h.Text)
	case TypeBinaryData:
		s.onMessage(f, h.Binary)
	case TypeTxStart:
		s.onStart(f, h.Transaction)
	case TypeTxFinish:
		s.onFinish(f)
	case TypeTxFetch:
		s.onFetch(f)
	case TypeTxCancel:
		s.onCancel(f)
	default:
	}
	return nil
}

func (s *Session) onEndpointInfo(f Frame) {
	if f.Version != Version {
		err := errorf(CodeUnsupportedVersion, "the ends speak CAMP versions %d and %d; update the older one", Version, f.Version)
		s.end(err, errorFrame(err, &f.Ack, nil), Frame{Type: TypeBye})
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.noTx = f.Flags&FeatureTransactions == 0
	s.postLocked(ackFrame(f.Ack))
}

func (s *Session) onBye(f Frame, complaint *Error) {
	cause := errByeReceived
	if complaint != nil {
		cause = fmt.Errorf("the peer reported: %w", complaint)
	}
	s.end(cause, ackFrame(f.Ack))
}

func (s *Session) onMessage(f Frame, handle func(*Message)) {
	m := &Message{Data: f.Payload, session: s, ack: f.Ack}
	switch {
	case handle == nil:
		m.Refuse(errorf(CodeUnsupported, "this end takes no %v", f.Type))
	case f.Type == TypeUTF8Data && !utf8.Valid(f.Payload):
		m.Refuse(errorf(CodeInvalidText, "UTF8DATA holds invalid UTF-8"))
	default:
		handle(m)
		m.Accept()
	}
}

func (s *Session) onError(f Frame, handle func(*Error)) {
	s.post(ackFrame(f.Ack))
	r := parseRefusal(f.Payload)
	if r.Ack != nil && s.answer(*r.Ack, r.Error) {
		return
	}
	if r.Tx != nil && s.stop(*r.Tx, r.Error) {
		return
	}
	if r.Tx == nil && r.Ack == nil {
		s.complaint = r.Error
	}
	if handle != nil {
		handle(r.Error)
	}
}

func (s *Session) onCancel(f Frame) {
	s.stop(f.Tx, ErrCanceled)
	s.post(ackFrame(f.Ack))
}

// stop ends a running transaction at the peer's word, and reports whether there was one.
// Either end may cancel, so if an id runs in both directions, it means the outgoing one.
func (s *Session) stop(id uint32, cause error) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if out := s.outgoing[id]; out != nil {
		out.endLocked(cause)
		return true
	}
	if in := s.incoming[id]; in != nil {
		in.endLocked(cause)
		return true
	}
	return false
}
