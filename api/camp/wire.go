package camp

import (
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
)

// errCut replaces the connection's EOF. The WebSocket library would report that as
// the clean end of a message, even in the middle of one.
var errCut = errors.New("the peer went away without BYE")

// gatherSize holds one whole chunk of the largest size sent, with its headers.
const gatherSize = maxChunk + 4<<10

// A wire is the byte stream under the WebSocket library, and above TLS. The library
// writes 4 KiB at a time; while a wire is corked, it gathers those into few system calls.
// Uncorked, it passes writes on at once, so that the library's own control frames never wait.
type wire struct {
	conn io.ReadWriteCloser
	// These count system calls that moved bytes, as signs of life.
	reads, writes atomic.Uint64

	mu       sync.Mutex
	gathered *buffer // nil unless corked
	vector   [2][]byte
}

var gatherPool sync.Pool

func (w *wire) Read(p []byte) (int, error) {
	n, err := w.conn.Read(p)
	if n > 0 {
		w.reads.Add(1)
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errCut
	}
	return n, err
}

func (w *wire) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.gathered == nil {
		return w.conn.Write(p)
	}
	// A large write goes out together with what is gathered, and without a copy.
	if len(p) >= 32<<10 {
		if err := w.flush(p); err != nil {
			return 0, err
		}
		return len(p), nil
	}
	if len(w.gathered.data)+len(p) > gatherSize {
		if err := w.flush(nil); err != nil {
			return 0, err
		}
	}
	w.gathered.data = append(w.gathered.data, p...)
	return len(p), nil
}

// flush writes what is gathered and then more.
func (w *wire) flush(more []byte) error {
	vector := net.Buffers(w.vector[:0])
	for _, p := range [][]byte{w.gathered.data, more} {
		if len(p) > 0 {
			vector = append(vector, p)
		}
	}
	w.gathered.data = w.gathered.data[:0]
	if len(vector) == 0 {
		return nil
	}
	_, err := vector.WriteTo(w.conn)
	w.writes.Add(1)
	return err
}

func (w *wire) cork() {
	b, ok := gatherPool.Get().(*buffer)
	if !ok {
		b = &buffer{data: make([]byte, 0, gatherSize), pool: &gatherPool}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.gathered = b
}

func (w *wire) uncork() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	err := w.flush(nil)
	w.gathered.release()
	w.gathered = nil
	return err
}

func (w *wire) Close() error { return w.conn.Close() }
