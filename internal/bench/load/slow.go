package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const slowRate = 256_000 / 8

// slowLink uploads and downloads at once, each through its own slow link, for
// longer than either end waits for a heartbeat.
func slowLink(ctx context.Context, s *server) error {
	const size = 70 * slowRate
	source, err := s.storeSource(ctx, size)
	if err != nil {
		return err
	}
	var failures [2]error
	var running sync.WaitGroup
	for i, direction := range []string{"upload", "download"} {
		running.Go(func() { failures[i] = s.moveSlowly(ctx, direction, source, size) })
	}
	running.Wait()
	return errors.Join(failures[:]...)
}

func (s *server) moveSlowly(ctx context.Context, direction, source string, size int64) error {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	defer listener.Close()
	var connections atomic.Int64
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			connections.Add(1)
			far, err := new(net.Dialer).DialContext(ctx, "tcp", strings.TrimPrefix(s.url, "http://"))
			if err != nil {
				_ = near.Close()
				continue
			}
			go trickle(near, far)
			go trickle(far, near)
		}
	}()

	c, err := newClient(listener.Addr().String())
	if err != nil {
		return err
	}
	defer c.Close()
	began := time.Now()
	if err := move(ctx, c, direction == "upload", source, "slow", size); err != nil {
		return fmt.Errorf("%s: %w", direction, err)
	}
	fmt.Printf("slow: %s of %d bytes at 256 kbit/s: %.1f s, connections: %d\n", direction, size, time.Since(began).Seconds(), connections.Load())
	if connections.Load() != 1 {
		return fmt.Errorf("the %s did not stay on one connection", direction)
	}
	return nil
}

// trickle copies at slowRate until either side fails.
func trickle(dst, src net.Conn) {
	defer dst.Close()
	for packet := make([]byte, 1500); ; {
		n, err := src.Read(packet)
		time.Sleep(time.Duration(n) * time.Second / slowRate)
		if _, writeErr := dst.Write(packet[:n]); err != nil || writeErr != nil {
			return
		}
	}
}
