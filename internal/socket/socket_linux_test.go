package socket

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"syscall"
	"testing"
	"time"
)

const patience = 30 * time.Second

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A pair is a connection whose reader has fallen behind, and has then taken all that was sent.
type pair struct {
	reader, writer net.Conn
	near, far      *quietConn // what lies below each
}

func (c *quietConn) mark(t *testing.T) (mark int) {
	var err error
	must(t, c.raw.Control(func(fd uintptr) { mark, err = syscall.GetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVLOWAT) }))
	if err != nil {
		t.Error(err)
	}
	return mark
}

func fallBehind(t *testing.T, server, client *tls.Config) pair {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	far, err := Dialer(new(net.Dialer).DialContext)(t.Context(), "tcp", listener.Addr().String())
	must(t, err)
	t.Cleanup(func() { _ = far.Close() })
	near, err := Listener(listener).Accept()
	must(t, err)
	t.Cleanup(func() { _ = near.Close() })
	must(t, errors.Join(near.SetDeadline(time.Now().Add(patience)), far.SetDeadline(time.Now().Add(patience))))
	p := pair{near, far, near.(*quietConn), far.(*quietConn)}
	if server != nil {
		p.reader, p.writer = tls.Server(near, server), tls.Client(far, client)
	}

	sent, got := make([]byte, 4*behindAt), make([]byte, 4*behindAt)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	for range 200 { // a reader that keeps up may take more than one round to fall behind
		written := make(chan error, 1)
		go func() {
			_, err := p.writer.Write(sent)
			written <- err
		}()
		_, err := io.ReadFull(p.reader, got)
		if must(t, errors.Join(err, <-written)); !bytes.Equal(got, sent) {
			t.Fatal("other bytes came than were sent")
		}
		if p.near.mark(t) > 1 {
			return p
		}
	}
	t.Fatal("the mark was never raised")
	return p
}

func TestAReaderThatFellBehindMissesNothing(t *testing.T) {
	authority := httptest.NewTLSServer(nil) // for its certificate
	authority.Close()
	trusting := authority.Client().Transport.(*http.Transport).TLSClientConfig
	trusting.ServerName = "127.0.0.1"
	authority.TLS.SessionTicketsDisabled = true // unread, they would turn a close into a reset

	for name, test := range map[string]struct {
		event func(pair) error
		want  error
	}{
		"a byte":   {func(p pair) error { _, err := p.writer.Write([]byte("x")); return err }, nil},
		"EOF":      {func(p pair) error { return p.writer.Close() }, io.EOF},
		"deadline": {func(p pair) error { return p.reader.SetReadDeadline(time.Now()) }, os.ErrDeadlineExceeded},
		"reset":    {func(p pair) error { return errors.Join(p.far.SetLinger(0), p.far.Close()) }, syscall.ECONNRESET},
		"Close":    {func(p pair) error { return p.near.Close() }, net.ErrClosed},
	} {
		for layer, config := range map[string]*tls.Config{"TCP": nil, "TLS": authority.TLS} {
			for _, when := range []string{"before the read", "during the read"} {
				t.Run(name+"/"+layer+"/"+when, func(t *testing.T) {
					p, happened := fallBehind(t, config, trusting), make(chan error, 1)
					if when == "before the read" {
						happened <- test.event(p)
					} else {
						go func() {
							for end := time.Now().Add(patience); p.near.mark(t) > 1 && time.Now().Before(end); {
								time.Sleep(time.Millisecond)
							}
							happened <- test.event(p)
						}()
					}
					got := make([]byte, 10)
					n, err := p.reader.Read(got)
					must(t, <-happened)
					if !errors.Is(err, test.want) || (string(got[:n]) == "x") != (test.want == nil) {
						t.Fatalf("read %q and %v, want the error %v", got[:n], err, test.want)
					}
					if failure, ok := errors.AsType[*net.OpError](err); ok && (failure.Op != "read" || failure.Timeout() != (name == "deadline")) {
						t.Errorf("the error %q is not that of a plain connection", err)
					}
					if name == "deadline" {
						must(t, p.reader.SetReadDeadline(time.Now().Add(patience)))
						_, err := p.writer.Write([]byte("y"))
						must(t, errors.Join(err, p.writer.Close()))
						var rest bytes.Buffer
						if _, err := io.Copy(&rest, p.reader); err != nil || rest.String() != "y" {
							t.Errorf("after the deadline, read %q and %v", &rest, err)
						}
					}
				})
			}
		}
	}
}
