package main

import (
	"io"
	"net"
	"sync"
	"sync/atomic"
)

// A counter relays connections on loopback, and counts the bytes of both directions.
type counter struct {
	bytes atomic.Int64
}

// relay returns an address that leads to target. Call stop once the client has exited; the count is then final.
func (c *counter) relay(target string) (address string, stop func(), err error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", nil, err
	}
	var running sync.WaitGroup
	pump := func(to, from net.Conn) {
		n, _ := io.Copy(to, from) // the client reports a broken connection
		c.bytes.Add(n)
		_ = to.Close()
	}
	running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			server, err := net.Dial("tcp", target)
			if err != nil {
				_ = client.Close()
				continue
			}
			running.Go(func() { pump(server, client) })
			running.Go(func() { pump(client, server) })
		}
	})
	return listener.Addr().String(), func() {
		_ = listener.Close()
		running.Wait()
	}, nil
}
