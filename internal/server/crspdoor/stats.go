package crspdoor

import (
	"maps"
	"runtime"
	"sync"
	"time"

	"github.com/haul/haul/internal/channel"
)

// stats are the relay's totals since the server started.
type stats struct {
	began time.Time

	mu              sync.Mutex
	seats           map[*channel.Seat]*channel.Channel
	errors          map[string]int64
	messages, bytes int64
}

func newStats() *stats {
	return &stats{began: time.Now(), seats: map[*channel.Seat]*channel.Channel{}, errors: map[string]int64{
		codeInvalidSecret: 0, codeInvalidChannel: 0, codeInvalidPeerID: 0, codeChannelFull: 0, codeDuplicatePeer: 0, codeInvalidMessage: 0,
		codeTooLarge: 0, codeNoPeer: 0, codeRateLimit: 0, codeMaxChannels: 0, codeInternal: 0,
	}}
}

func (s *stats) enter(seat *channel.Seat, c *channel.Channel) (leave func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.seats[seat] = c
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.seats, seat)
	}
}

func (s *stats) count(code string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.errors[code]++
}

func (s *stats) relayed(size int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.messages++
	s.bytes += size
}

// report returns the body of /stats. Times are in seconds, and memory is in MiB.
func (d *door) report() fields {
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	_, maxChannels := d.Channels.Count()
	s := d.stats
	s.mu.Lock()
	defer s.mu.Unlock()
	channels := map[*channel.Channel]bool{}
	var oldest, newest int64
	for seat, c := range s.seats {
		age := int64(time.Since(seat.Since).Seconds())
		if len(channels) == 0 || age < newest {
			newest = age
		}
		channels[c], oldest = true, max(oldest, age)
	}
	return fields{
		"activeChannels": len(channels), "maxChannels": maxChannels, "activeConnections": len(s.seats),
		"messagesRelayed": s.messages, "bytesTransferred": s.bytes,
		"oldestConnectionAge": oldest, "newestConnectionAge": newest,
		"errors": maps.Clone(s.errors),
		"memoryUsage": fields{
			"rss": (memory.Sys - memory.HeapReleased) >> 20, "heapTotal": memory.HeapSys >> 20,
			"heapUsed": memory.HeapAlloc >> 20, "external": d.memory.used.Load() >> 20,
		},
		"rateLimiting": fields{"trackedIPs": d.attempts.tracked(), "windowMs": rateWindow.Milliseconds()},
		"uptime":       int64(time.Since(s.began).Seconds()),
		"timestamp":    timestamp(time.Now()),
	}
}
