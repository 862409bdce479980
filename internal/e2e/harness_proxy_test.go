package e2e

import (
	"bytes"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// A direction is the way that bytes travel.
type direction int

const (
	up   direction = iota // from the client to the server
	down                  // from the server to the client
)

func (d direction) String() string { return [...]string{"up", "down"}[d] }

// socketBuffer keeps few bytes in flight, so that a count at the proxy is close to what has arrived.
const socketBuffer = 128 * kib

// A proxy forwards TCP connections to a server, counts their bytes, and breaks them on demand.
type proxy struct {
	t        *testing.T
	listener net.Listener
	target   string
	faulted  *atomic.Bool // the server's
	pumps    sync.WaitGroup

	mu       sync.Mutex
	links    []*link
	counts   [2]int64
	rate     int64
	trap     *trap
	old, new []byte
}

// A trap freezes one direction of the first link that meets its condition. Nothing more
// passes that way, and neither end learns it if the other goes away.
type trap struct {
	t       *testing.T
	dir     direction
	count   int64
	pattern []byte
	sprung  chan *link
}

// A link is one connection through the proxy.
type link struct {
	proxy          *proxy
	client, server net.Conn
	taps           [2]tap
	// thawed is set while the link is frozen, and is closed to release it.
	thawed chan struct{}
	frozen [2]bool
	isCut  atomic.Bool
}

func (s *server) proxy(t *testing.T) *proxy {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	p := &proxy{t: t, listener: listener, target: s.addr, faulted: &s.faulted}
	var accepting sync.WaitGroup
	accepting.Go(p.accept)
	t.Cleanup(func() {
		_ = listener.Close()
		accepting.Wait()
		for _, l := range p.links {
			l.cut()
		}
		p.pumps.Wait()
	})
	return p
}

func (p *proxy) url() string { return "http://" + p.listener.Addr().String() }

func (p *proxy) accept() {
	for {
		client, err := p.listener.Accept()
		if err != nil {
			return
		}
		server, err := net.Dial("tcp", p.target)
		if err != nil {
			_ = client.Close()
			continue
		}
		for _, conn := range []net.Conn{client, server} {
			_ = conn.(*net.TCPConn).SetReadBuffer(socketBuffer)
			_ = conn.(*net.TCPConn).SetWriteBuffer(socketBuffer)
		}
		l := &link{proxy: p, client: client, server: server}
		p.mu.Lock()
		p.links = append(p.links, l)
		p.mu.Unlock()
		p.pumps.Go(func() { l.pump(up, client, server) })
		p.pumps.Go(func() { l.pump(down, server, client) })
	}
}

// throttle limits each direction of each link to a rate in bytes per second, until a trap springs.
func (p *proxy) throttle(rate int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.rate = rate
}

// rewrite replaces short text in what the server sends by other text of the same length.
func (p *proxy) rewrite(from, to string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.old, p.new = []byte(from), []byte(to)
}

// freezeAfter sets a trap that lets exactly n more bytes pass in one direction.
func (p *proxy) freezeAfter(dir direction, n int64) *trap {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.faulted.Store(true)
	p.trap = &trap{t: p.t, dir: dir, count: p.counts[dir] + n, sprung: make(chan *link, 1)}
	return p.trap
}

// freezeOnReply sets a trap that holds back the server's message with this text in it.
func (p *proxy) freezeOnReply(text string) *trap {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.faulted.Store(true)
	p.trap = &trap{t: p.t, dir: down, pattern: []byte(text), sprung: make(chan *link, 1)}
	return p.trap
}

// count returns the bytes forwarded in one direction, over all links.
func (p *proxy) count(dir direction) int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.counts[dir]
}

// connections returns the links so far, oldest first.
func (p *proxy) connections() []*link {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.links)
}

// frames returns the whole frames that went one way over any link: all, or those of the kinds given.
func (p *proxy) frames(dir direction, kinds ...byte) []tapped {
	var all []tapped
	for _, l := range p.connections() {
		all = append(all, l.frames(dir, kinds...)...)
	}
	return all
}

// await returns the frozen link. It fails the test if the process, which is to spring the trap, exits first.
func (tr *trap) await(by *process) *link {
	tr.t.Helper()
	select {
	case l := <-tr.sprung:
		return l
	case <-by.exited:
		tr.t.Fatalf("%v exited with status %d before it reached the trap", by, by.wait())
	case <-time.After(by.patience):
		tr.t.Fatalf("%v did not reach the trap", by)
	}
	return nil
}

// passing returns how much of data may pass, and whether the trap then springs.
// Before data came count bytes, which ended with tail.
func (tr *trap) passing(count int64, tail, data []byte) (int, bool) {
	if tr.pattern == nil {
		return int(min(tr.count-count, int64(len(data)))), tr.count-count <= int64(len(data))
	}
	if i := bytes.Index(slices.Concat(tail, data), tr.pattern); i >= 0 {
		return max(i-len(tail), 0), true
	}
	return len(data), false
}

func (l *link) pump(dir direction, from, to net.Conn) {
	buffer := make([]byte, 64*kib)
	var tail []byte
	var due time.Time
	for {
		n, err := from.Read(buffer)
		for data := buffer[:n]; len(data) > 0; {
			if l.awaitThaw(dir); l.isCut.Load() {
				return
			}
			passed, rate, sprung := l.admit(dir, tail, data)
			_, failed := to.Write(passed)
			if sprung != nil {
				sprung.sprung <- l
			}
			if failed != nil {
				l.awaitThaw(up, down)
				l.cut()
				return
			}
			tail = append(tail[:0], passed[max(0, len(passed)-256):]...)
			data = data[len(passed):]
			if rate > 0 {
				// Lost time is not made up in a burst, which would overfill a checkpoint's interval.
				if now := time.Now(); due.Before(now.Add(-10 * time.Millisecond)) {
					due = now
				}
				due = due.Add(time.Duration(int64(len(passed)) * int64(time.Second) / rate))
				time.Sleep(time.Until(due))
			}
		}
		if err != nil {
			l.awaitThaw(up, down)
			l.cut()
			return
		}
	}
}

// admit counts and returns the beginning of data that may pass now. If a trap springs, the link is frozen.
func (l *link) admit(dir direction, tail, data []byte) (passed []byte, rate int64, sprung *trap) {
	p := l.proxy
	p.mu.Lock()
	defer p.mu.Unlock()
	if dir == down && p.old != nil {
		copy(data, bytes.ReplaceAll(data, p.old, p.new))
	}
	if p.trap != nil && p.trap.dir == dir {
		n, springs := p.trap.passing(p.counts[dir], tail, data)
		data = data[:n]
		if springs {
			sprung, p.trap, p.rate = p.trap, nil, 0
			l.thawed, l.frozen[dir] = make(chan struct{}), true
		}
	}
	p.counts[dir] += int64(len(data))
	if err := l.taps[dir].feed(data); err != nil {
		p.t.Errorf("a bad frame went %v: %v", dir, err)
	}
	return data, p.rate, sprung
}

// awaitThaw waits while the link is frozen in any of the directions.
func (l *link) awaitThaw(dirs ...direction) {
	l.proxy.mu.Lock()
	thawed, frozen := l.thawed, l.frozen
	l.proxy.mu.Unlock()
	if thawed != nil && slices.ContainsFunc(dirs, func(d direction) bool { return frozen[d] }) {
		<-thawed
	}
}

// silence freezes the other direction of a frozen link too.
func (l *link) silence() {
	l.proxy.mu.Lock()
	defer l.proxy.mu.Unlock()
	l.frozen = [2]bool{true, true}
}

// thaw lets a frozen link go on, with nothing lost.
func (l *link) thaw() {
	l.proxy.mu.Lock()
	defer l.proxy.mu.Unlock()
	if l.thawed != nil {
		close(l.thawed)
		l.thawed, l.frozen = nil, [2]bool{}
	}
}

// cut closes both sides. What a frozen link held back is lost.
func (l *link) cut() {
	l.isCut.Store(true)
	_ = l.client.Close()
	_ = l.server.Close()
	l.thaw()
}

// cutClient leaves a frozen link half-open: the client sees it end, and the server does not.
func (l *link) cutClient() { _ = l.client.Close() }

func (l *link) frames(dir direction, kinds ...byte) []tapped {
	l.proxy.mu.Lock()
	defer l.proxy.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(l.taps[dir].frames), func(f tapped) bool {
		return len(kinds) > 0 && !slices.Contains(kinds, f.kind)
	})
}

// head returns the HTTP request or response that began the link, without its body.
func (l *link) head(dir direction) string {
	l.proxy.mu.Lock()
	defer l.proxy.mu.Unlock()
	return string(l.taps[dir].head)
}
