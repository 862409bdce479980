package main

import (
	"context"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	// queueTime is how much may wait for the wire, as in a router's buffer.
	queueTime = 20 * time.Millisecond
	// burstSize is the most that crosses in one piece. It is large, so that the proxy seldom wakes.
	burstSize = 256 << 10
)

var burstBuffers = sync.Pool{New: func() any { return new([burstSize]byte) }}

// A wire is one direction of a link, which all connections share.
type wire struct {
	mu   sync.Mutex
	idle time.Time
}

// reserve returns when the wire will have sent n more bytes.
func (w *wire) reserve(n int, rate float64) time.Time {
	w.mu.Lock()
	defer w.mu.Unlock()
	if now := time.Now(); w.idle.Before(now) {
		w.idle = now
	}
	w.idle = w.idle.Add(time.Duration(float64(n) / rate * float64(time.Second)))
	return w.idle
}

// A burst is bytes on their way. The last of a connection has none.
type burst struct {
	data    []byte
	arrives time.Time
}

// delay copies at the wire's rate, half a round trip late. It holds no more than
// the wire and its queue would, so a slow receiver slows the sender.
func (p *proxy) delay(to, from *net.TCPConn, w *wire) {
	// Left to itself, the system would add a queue of many megabytes.
	_ = from.SetReadBuffer(2 * burstSize)
	room := semaphore.NewWeighted(int64(p.rate*(p.roundTrip/2+queueTime).Seconds()) + burstSize)
	bursts := make(chan burst, 1<<14)
	go func() {
		defer close(bursts)
		for {
			data := readBurst(from)
			_ = room.Acquire(context.Background(), int64(len(data))) // the loop below always makes room
			bursts <- burst{data, w.reserve(len(data), p.rate).Add(p.roundTrip / 2)}
			if len(data) == 0 {
				return
			}
		}
	}()

	tap := io.Discard
	if p.watchChunks {
		pipe := p.watch()
		defer pipe.Close()
		tap = pipe
	}
	for b := range bursts {
		time.Sleep(time.Until(b.arrives))
		_, _ = tap.Write(b.data) // it is closed once it has seen enough
		n, err := to.Write(b.data)
		if err != nil {
			_ = from.Close()
		}
		p.bytes.Add(int64(n))
		room.Release(int64(len(b.data)))
		if cap(b.data) == burstSize {
			burstBuffers.Put((*[burstSize]byte)(b.data[:burstSize]))
		}
	}
}

// readBurst returns nothing once the connection has ended, for whatever reason.
func readBurst(from io.Reader) []byte {
	buffer := burstBuffers.Get().(*[burstSize]byte)
	n, _ := from.Read(buffer[:])
	if n >= burstSize/4 {
		return buffer[:n]
	}
	// A few bytes must not hold a whole buffer for the length of their trip.
	defer burstBuffers.Put(buffer)
	return slices.Clone(buffer[:n])
}
