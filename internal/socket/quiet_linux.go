package socket

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
)

const (
	// behindAt is how much must be read without a wait for the reader to count as behind.
	// Twice the largest packet is more than a reader that keeps up ever sees.
	behindAt = 128 << 10
	// quietMark is how many bytes may then wait without waking the poller. The kernel may allow fewer.
	quietMark = 16 << 20
)

// A quietConn raises SO_RCVLOWAT while it is behind, and lowers it again before it ever waits.
type quietConn struct {
	*net.TCPConn
	raw syscall.RawConn

	// The state of the one Read that runs, kept here so that it allocates nothing.
	mu      sync.Mutex
	attempt func(fd uintptr) bool
	p       []byte
	n       int
	err     error
	streak  int // bytes since the last wait
	raised  bool
}

func quiet(conn *net.TCPConn) net.Conn {
	raw, err := conn.SyscallConn()
	if err != nil {
		return conn
	}
	c := &quietConn{TCPConn: conn, raw: raw}
	c.attempt = c.tryRead
	return c
}

func (c *quietConn) Read(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(p) == 0 {
		return c.TCPConn.Read(p)
	}
	c.p = p
	err := c.raw.Read(c.attempt)
	c.p = nil
	switch {
	case err != nil:
		if failure, ok := errors.AsType[*net.OpError](err); ok {
			failure.Op = "read" // not "raw-read": net/http goes by this, and people read it
		}
		return 0, err
	case c.err != nil:
		return 0, &net.OpError{Op: "read", Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: os.NewSyscallError("read", c.err)}
	case c.n == 0:
		return 0, io.EOF
	}
	return c.n, nil
}

// tryRead reports false if there is nothing to do but wait.
func (c *quietConn) tryRead(fd uintptr) bool {
	for {
		c.n, c.err = syscall.Read(int(fd), c.p)
		switch empty := errors.Is(c.err, syscall.EAGAIN); {
		case errors.Is(c.err, syscall.EINTR):
		case empty && c.raised:
			if c.raised, c.err = false, setMark(fd, 1); c.err != nil {
				return true
			}
		case empty:
			c.streak = 0
			return false
		case c.err != nil:
			return true
		default:
			if c.streak = min(c.streak+c.n, behindAt); c.streak == behindAt && !c.raised {
				c.raised = setMark(fd, quietMark) == nil
			}
			return true
		}
	}
}

func setMark(fd uintptr, n int) error {
	return syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVLOWAT, n)
}

// WriteTo hides that of the TCPConn, which would wait without lowering the mark.
func (c *quietConn) WriteTo(w io.Writer) (int64, error) { return io.Copy(w, struct{ io.Reader }{c}) }
