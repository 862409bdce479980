//go:build unix

package e2e

import (
	"context"
	"crypto/rand"
	"io"
	"math"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

// A cluster is three servers that share a database and a bucket.
type cluster []*server

// startCluster starts servers without the race detector.
func startCluster(t *testing.T, database string, flags ...string) cluster {
	t.Helper()
	program, err := plainProgram()
	must(t, err)
	return startClusterFrom(t, program, database, rand.Text(), flags...)
}

// startClusterFrom starts the servers at the same moment. The test ends with haul check.
func startClusterFrom(t *testing.T, program, database, token string, flags ...string) cluster {
	t.Helper()
	c, shared := make(cluster, 3), newStore(t)
	for i := range c {
		shared.data, shared.database = t.TempDir(), database
		c[i] = &server{t: t, program: program, store: shared, flags: flags, home: t.TempDir(), token: token, addr: "127.0.0.1:0"}
	}
	c[0].faulted.Store(true)
	c[0].checkAfterFaults()
	for _, s := range c {
		s.process = s.launch()
	}
	for _, s := range c {
		s.learnAddress()
	}
	return c
}

// metrics returns each server's value of a series.
func (c cluster) metrics(t *testing.T, series string) (values []int64) {
	t.Helper()
	for _, s := range c {
		values = append(values, s.restClient(t).metric(series))
	}
	return values
}

// growth returns a function that says by how much a series has grown on each server.
func (c cluster) growth(t *testing.T, series string) func() []int64 {
	t.Helper()
	before := c.metrics(t, series)
	return func() []int64 {
		values := c.metrics(t, series)
		for i := range values {
			values[i] -= before[i]
		}
		return values
	}
}

const (
	receivedBytes = "haul_received_bytes_total"
	sentBytes     = "haul_sent_bytes_total"
)

// stop ends a server in good order.
func (s *server) stop() {
	s.t.Helper()
	s.signal(syscall.SIGTERM)
	s.succeeds()
}

// A valve forwards connections to its targets in turn. Over all of them
// together, only so many bytes pass in one direction as it has been opened to.
type valve struct {
	addr                 string
	limit, passed, links atomic.Int64
}

const wideOpen = math.MaxInt64

func startValve(t *testing.T, dir direction, limit int64, targets ...string) *valve {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	v := &valve{addr: listener.Addr().String()}
	v.limit.Store(limit)
	var running sync.WaitGroup
	running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			target := targets[int(v.links.Add(1)-1)%len(targets)]
			running.Go(func() { v.forward(t.Context(), dir, client.(*net.TCPConn), target) })
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		running.Wait()
	})
	return v
}

func (v *valve) forward(ctx context.Context, dir direction, client *net.TCPConn, target string) {
	defer client.Close()
	server, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	defer server.Close()
	from, to := client, server.(*net.TCPConn)
	if dir == down {
		from, to = to, from
	}
	_ = from.SetReadBuffer(socketBuffer)
	defer context.AfterFunc(ctx, func() { _, _ = from.Close(), to.Close() })()

	var back sync.WaitGroup
	back.Go(func() {
		_, _ = io.Copy(from, to)
		_ = from.CloseWrite()
	})
	defer back.Wait()
	defer func() { _ = to.CloseWrite() }()
	for buffer := make([]byte, 64*kib); ; {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		for v.reached() && ctx.Err() == nil {
			time.Sleep(5 * time.Millisecond)
		}
		v.passed.Add(int64(n))
		if _, err := to.Write(buffer[:n]); err != nil {
			_ = from.Close()
			return
		}
	}
}

func (v *valve) reached() bool { return v.passed.Load() >= v.limit.Load() }
