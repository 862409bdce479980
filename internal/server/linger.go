package server

import (
	"io"
	"net/http"
	"time"

	"github.com/haul/haul/internal/server/problem"
)

// lingerTime is how long a sender that was refused has to notice.
const lingerTime = 5 * time.Second

// linger goes on reading a body after its request was refused. Closing with bytes unread resets the
// connection, and a client or a proxy that is still sending would report that instead of the reason.
func linger(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ContentLength == 0 {
			next.ServeHTTP(w, r)
			return
		}
		next.ServeHTTP(w, r)
		if w.Header().Get("Content-Type") == problem.ContentType {
			conn, until := http.NewResponseController(w), time.Now().Add(lingerTime)
			_, _ = conn.SetReadDeadline(until), conn.SetWriteDeadline(until) // they fail only if the connection has
			if conn.Flush() == nil {
				_, _ = io.Copy(io.Discard, r.Body)
			}
		}
	})
}
