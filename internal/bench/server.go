package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
)

const patience = 30 * time.Second

// A client talks to the server at address, and returns what that cost it.
type client func(address string) (usage, error)

// A server is a program that listens on loopback.
type server struct {
	// command makes it listen at address.
	command func(address string) (*exec.Cmd, error)
	// greeting, if set, is what it prints once it is ready, which may be later than its port opens.
	greeting string
	// forks says that a child serves each connection. Its cost counts only once the server has reaped it.
	forks bool
	// abrupt says that it answers SIGTERM with a status other than 0.
	abrupt bool
}

// serve runs the server for one client, so that the server's cost is that client's alone.
func (sv server) serve(ctx context.Context, l *link, c client) (sample, error) {
	address, err := freeAddress()
	if err != nil {
		return sample{}, err
	}
	cmd, err := sv.command(address)
	if err != nil {
		return sample{}, err
	}
	ready := func() bool { return listening(address) }
	if sv.greeting != "" {
		stdout := &greeter{greeting: sv.greeting}
		cmd.Stdout, ready = stdout, stdout.seen.Load
	}
	p, err := start(cmd)
	if err != nil {
		return sample{}, err
	}
	var s sample
	if err = p.await("listen", ready); err == nil {
		s, err = l.carry(ctx, address, c)
	}
	if err == nil && sv.forks {
		err = p.await("reap its children", func() bool { return len(group(cmd.Process.Pid)) <= 1 })
	}

	if cmd.Process.Signal(syscall.SIGTERM) != nil {
		_ = cmd.Cancel() // wait reports how it ended
	}
	overdue := time.AfterFunc(patience, func() { _ = cmd.Cancel() })
	defer overdue.Stop()
	var stopErr error
	if s.server, stopErr = p.wait(); sv.abrupt && err == nil {
		return s, nil
	}
	return s, errors.Join(err, stopErr)
}

func (p *process) await(what string, done func() bool) error {
	for deadline := time.Now().Add(patience); !done(); {
		select {
		case <-p.exited:
			return fmt.Errorf("%s ended before it could %s", p.cmd.Path, what)
		case <-time.After(5 * time.Millisecond):
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("%s did not %s within %v", p.cmd.Path, what, patience)
		}
	}
	return nil
}

// freeAddress is for servers that cannot report a port that the system chose for them.
func freeAddress() (string, error) {
	probe, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return probe.Addr().String(), probe.Close()
}

func listening(address string) bool {
	conn, err := net.Dial("tcp", address)
	return err == nil && conn.Close() == nil
}

// A greeter is a standard output that looks for a greeting.
type greeter struct {
	greeting, text string
	seen           atomic.Bool
}

func (g *greeter) Write(p []byte) (int, error) {
	if !g.seen.Load() {
		g.text += string(p)
		g.seen.Store(strings.Contains(g.text, g.greeting))
	}
	return len(p), nil
}
