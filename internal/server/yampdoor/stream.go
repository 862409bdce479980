package yampdoor

import (
	"context"
	"fmt"
	"io"

	"github.com/coder/websocket"

	"github.com/haul/haul/internal/server/gateway"
)

// A stream reads a connection's messages as one run of bytes. YAMP is made for any transport,
// so a frame carries its own sizes, and need not begin or end with a message.
type stream struct {
	conn    *gateway.Conn
	message io.Reader
}

func (s *stream) Read(p []byte) (n int, err error) {
	for n == 0 && err == nil && len(p) > 0 {
		if s.message == nil {
			kind, message, err := s.conn.Next(context.Background())
			if err != nil {
				return 0, err
			} else if kind != websocket.MessageBinary {
				return 0, fmt.Errorf("%w: send frames in binary messages, not as text", errMalformed)
			}
			s.message = message
		}
		if n, err = s.message.Read(p); err == io.EOF {
			s.message, err = nil, nil
		} else if err != nil {
			n = 0 // they may still be masked
		}
	}
	return n, err
}
