package site

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"syscall"
	"time"

	"github.com/haul/haul/internal/access"
)

type connKey struct{}

// ConnContext is for [http.Server.ConnContext]. It lets a download see what became of its bytes.
func ConnContext(ctx context.Context, conn net.Conn) context.Context {
	if secured, ok := conn.(*tls.Conn); ok {
		conn = secured.NetConn()
	}
	return context.WithValue(ctx, connKey{}, conn)
}

// ClosingTime is the usual patience with a client that has everything, and keeps the connection.
const ClosingTime = 5 * time.Second

// AwaitReceipt finds out whether a client took a response that was written whole. Several MiB fit in
// the buffers between, so a write proves little. But a client that closes with bytes unread resets the
// connection, and one that leaves early has not acknowledged them.
func AwaitReceipt(r *http.Request, patience time.Duration) access.Outcome {
	conn, _ := r.Context().Value(connKey{}).(syscall.Conn)
	tick := time.NewTicker(50 * time.Millisecond)
	defer tick.Stop()
	for began, lastUnsent := time.Now(), time.Now(); time.Since(began) < StallTimeout(r); {
		select {
		case <-r.Context().Done():
		case <-tick.C:
		}
		closed := r.Context().Err() != nil
		switch unsent, reset, err := connState(conn); {
		case err != nil:
			return access.Unconfirmed
		case reset || closed && unsent:
			return access.Aborted
		case unsent:
			lastUnsent = time.Now()
		case closed || time.Since(lastUnsent) > patience:
			return access.Arrived
		}
	}
	return access.Unconfirmed
}
