package camp

import (
	"bytes"
	"io"
	"net"
	"sync"
)

// A lane is one direction of a connection in memory. Unlike net.Pipe it has
// a buffer, as a socket does. Waiting on it lets a synctest bubble's clock run.
type lane struct {
	mu      sync.Mutex
	changed sync.Cond
	data    bytes.Buffer
	room    int
	writes  int
	closed  bool
}

func newLane(room int) *lane {
	l := &lane{room: room}
	l.changed.L = &l.mu
	return l
}

func (l *lane) Write(p []byte) (n int, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.writes++
	for n < len(p) {
		if l.closed {
			return n, io.ErrClosedPipe
		}
		if step := min(len(p)-n, l.room-l.data.Len()); step > 0 {
			l.data.Write(p[n : n+step])
			n += step
			l.changed.Broadcast()
		} else {
			l.changed.Wait()
		}
	}
	return n, nil
}

func (l *lane) Read(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.data.Len() == 0 && !l.closed {
		l.changed.Wait()
	}
	l.changed.Broadcast()
	return l.data.Read(p)
}

func (l *lane) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	l.changed.Broadcast()
}

func (l *lane) state() (buffered, writes int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.data.Len(), l.writes
}

type pipeEnd struct {
	net.Conn // nil: sessions use no addresses or deadlines
	in, out  *lane
}

func newPipe(room int) (a, b pipeEnd) {
	there, back := newLane(room), newLane(room)
	return pipeEnd{in: back, out: there}, pipeEnd{in: there, out: back}
}

func (e pipeEnd) Read(p []byte) (int, error)  { return e.in.Read(p) }
func (e pipeEnd) Write(p []byte) (int, error) { return e.out.Write(p) }

func (e pipeEnd) Close() error {
	e.in.close()
	e.out.close()
	return nil
}
