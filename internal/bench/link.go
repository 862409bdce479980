package main

import (
	"cmp"
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// A link is a proxy on loopback that stands for a network. The zero link only counts.
// It has a delay and a rate, but no loss and no slow start: TCP ends at the proxy.
type link struct {
	// roundTrip counts only with a rate, which is in bytes a second, each way.
	roundTrip time.Duration
	rate      float64
	// cutAfter, if set, breaks every connection once this many bytes have crossed. It is for a link without a rate.
	cutAfter int64
	// watchChunks has the first TX_CHUNK timed. It is for a link with a rate.
	watchChunks bool
	// address is where to listen, if not on any port.
	address string
}

// longLink returns 1 Gbit/s across an ocean.
func longLink() *link { return &link{roundTrip: 100 * time.Millisecond, rate: 1e9 / 8} }

// A traffic is what a link saw of one client.
type traffic struct {
	address string
	// bytes counts both directions.
	bytes int64
	// firstChunk is when the first TX_CHUNK reached the far end.
	firstChunk time.Time
}

// A proxy is a link at work.
type proxy struct {
	link
	target     string
	up, down   wire
	cut        context.CancelFunc
	running    sync.WaitGroup
	bytes      atomic.Int64
	firstChunk atomic.Pointer[time.Time]
}

// carry runs a client that reaches target through the link, or directly if that is nil.
func (l *link) carry(ctx context.Context, target string, c client) (s sample, err error) {
	if l == nil {
		s.client, err = c(target)
		return s, err
	}
	listener, err := net.Listen("tcp", cmp.Or(l.address, "127.0.0.1:0"))
	if err != nil {
		return s, err
	}
	p := &proxy{link: *l, target: target}
	ctx, p.cut = context.WithCancel(ctx)
	defer p.cut()
	p.running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			p.running.Go(func() { p.relay(ctx, conn.(*net.TCPConn)) })
		}
	})

	s.client, err = c(listener.Addr().String())
	_ = listener.Close()
	// The client's last bytes are still on their way.
	overdue := time.AfterFunc(time.Second, p.cut)
	defer overdue.Stop()
	p.running.Wait()
	s.traffic = traffic{address: listener.Addr().String(), bytes: p.bytes.Load()}
	if at := p.firstChunk.Load(); at != nil {
		s.traffic.firstChunk = *at
	}
	return s, err
}

// relay serves one connection. Its errors are left for the client to report.
func (p *proxy) relay(ctx context.Context, near *net.TCPConn) {
	defer near.Close()
	time.Sleep(p.roundTrip) // the TCP handshake
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", p.target)
	if err != nil {
		return
	}
	far := conn.(*net.TCPConn)
	defer far.Close()
	defer context.AfterFunc(ctx, func() { _, _ = near.Close(), far.Close() })()

	pump := func(to, from *net.TCPConn, w *wire) {
		if p.rate > 0 {
			p.delay(to, from, w)
		} else {
			p.pass(to, from)
		}
		_ = to.CloseWrite()
	}
	var both sync.WaitGroup
	both.Go(func() { pump(far, near, &p.up) })
	both.Go(func() { pump(near, far, &p.down) })
	both.Wait()
}

// pass copies as fast as it can.
func (p *proxy) pass(to, from net.Conn) {
	for {
		n, err := io.CopyN(to, from, 64<<10)
		if total := p.bytes.Add(n); p.cutAfter > 0 && total >= p.cutAfter {
			p.cut()
			return
		}
		if err != nil {
			return
		}
	}
}
