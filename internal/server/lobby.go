package server

import (
	"container/list"
	"crypto/tls"
	"net"
	"net/http"
	"sync"
)

// leastLobby lets a burst at a server with a small limit be read and told why it is refused.
const leastLobby = 64

// A lobby bounds the connections that have no request running: new ones, those whose headers
// are still arriving, and those kept alive. When it is full the longest wait ends, so
// that sockets which never ask for anything cannot keep out one that does.
type lobby struct {
	size int

	mu      sync.Mutex
	waiting list.List // of net.Conn, oldest first
	places  map[net.Conn]*list.Element
}

func newLobby(size int) *lobby {
	return &lobby{size: max(size, leastLobby), places: map[net.Conn]*list.Element{}}
}

// track is for [http.Server.ConnState].
func (l *lobby) track(conn net.Conn, state http.ConnState) {
	oldest := l.move(conn, state == http.StateNew || state == http.StateIdle)
	if secure, ok := oldest.(*tls.Conn); ok {
		oldest = secure.NetConn() // closing TLS can wait for the peer
	}
	if oldest != nil {
		_ = oldest.Close()
	}
}

// move returns the connection that has lost its place, if one has.
func (l *lobby) move(conn net.Conn, waits bool) net.Conn {
	l.mu.Lock()
	defer l.mu.Unlock()
	if place := l.places[conn]; place != nil {
		l.waiting.Remove(place)
		delete(l.places, conn)
	}
	if waits {
		l.places[conn] = l.waiting.PushBack(conn)
	}
	if l.waiting.Len() <= l.size {
		return nil
	}
	oldest := l.waiting.Remove(l.waiting.Front()).(net.Conn)
	delete(l.places, oldest)
	return oldest
}
