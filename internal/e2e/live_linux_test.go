package e2e

import (
	"fmt"
	"net"
	"testing"
)

// The file fits into the server's socket buffer but not into the receiver's, so it is written whole and never arrives.
func TestDiskLiveLinkOutlastsAReceiverThatStopsReading(t *testing.T) {
	t.Parallel()
	s := startServer(t, "--stall-timeout", "2s")
	from, to, data := s.client(t), s.stranger(t), content(9, mib/2)
	from.write("f", data)
	send, offer := from.liveSend("f")
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", s.addr)
	must(t, err)
	defer conn.Close()
	_, err = fmt.Fprintf(conn, "GET /r/%s HTTP/1.1\r\nHost: %s\r\n\r\n", offer.Code, s.addr)
	must(t, err)
	liveAwaitNote(send, "The receiver has left")
	to.run("receive", offer.Code)
	to.assertHolds("f", data)
	send.succeeds()
}
