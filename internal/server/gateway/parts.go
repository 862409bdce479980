package gateway

import (
	"context"
	"time"

	"github.com/coder/websocket"
)

// WriteParts is Write for a message that lies in parts. It calls sent after each, and the stall timeout is for each.
func (c *Conn) WriteParts(kind websocket.MessageType, parts [][]byte, sent func(n int)) error {
	if len(parts) == 1 {
		defer sent(len(parts[0]))
		return c.Write(kind, parts[0])
	}
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	stalled := time.AfterFunc(c.stall, cancel)
	defer stalled.Stop()
	w, err := c.ws.Writer(ctx, kind)
	if err != nil {
		return err
	}
	for _, part := range parts {
		if _, err := w.Write(part); err != nil {
			return err
		}
		stalled.Reset(c.stall)
		sent(len(part))
	}
	return w.Close()
}
