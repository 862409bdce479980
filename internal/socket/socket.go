// Package socket makes TCP connections that cost little to read at full speed.
//
// Go's poller is woken by every packet that arrives, even for a connection whose reader is busy and
// will find the bytes by itself. On Linux these connections turn that off while their reader is behind.
package socket

import (
	"context"
	"net"
)

// Listener returns l, with its connections tuned.
func Listener(l net.Listener) net.Listener { return listener{l} }

type listener struct{ net.Listener }

func (l listener) Accept() (net.Conn, error) { return tuned(l.Listener.Accept()) }

// A DialFunc is what [net/http.Transport] connects with.
type DialFunc = func(ctx context.Context, network, address string) (net.Conn, error)

// Dialer returns dial, with its connections tuned.
func Dialer(dial DialFunc) DialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		return tuned(dial(ctx, network, address))
	}
}

func tuned(conn net.Conn, err error) (net.Conn, error) {
	if tcp, ok := conn.(*net.TCPConn); ok {
		conn = quiet(tcp)
	}
	return conn, err
}
