package main

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/haul/haul/api/client"
)

// idleConnections holds CAMP sessions open over a heartbeat, and then shows that each still answers.
func idleConnections(ctx context.Context, s *server) (err error) {
	const connections, hold = 5000, 20 * time.Second
	var dials atomic.Int64
	counting := &http.Client{Transport: &http.Transport{DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
		dials.Add(1)
		return new(net.Dialer).DialContext(ctx, network, address)
	}}}
	clients := make([]*client.Client, connections)
	for i := range clients {
		if clients[i], err = client.New(s.url, client.Options{Token: token, RetryFor: -1, HTTPClient: counting}); err != nil {
			return err
		}
		defer clients[i].Close()
		if _, err := clients[i].Whoami(ctx); err != nil {
			return fmt.Errorf("connection %d: %w", i, err)
		}
	}
	select {
	case <-time.After(hold):
	case <-ctx.Done():
	}
	peak, err := s.peakMemory()
	if err != nil {
		return err
	}
	for i, c := range clients {
		if _, err := c.Whoami(ctx); err != nil {
			return fmt.Errorf("connection %d, after idling: %w", i, err)
		}
	}
	if n := dials.Load(); n != connections {
		return fmt.Errorf("%d clients made %d connections", connections, n)
	}
	fmt.Printf("idle: %d connections for %v: peak RSS %d MiB\n", connections, hold, peak)
	return underTarget(peak, 300)
}
