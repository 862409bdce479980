package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"strings"
	"sync"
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
	// greeting, if set, is what it prints before its URL once it is ready. It then chooses its own port.
	greeting string
	// forks says that a child serves each connection. Its cost counts only once the server has reaped it.
	forks bool
	// abrupt says that it answers SIGTERM with a status other than 0.
	abrupt bool
}

// serve runs the server for one client, so that the server's cost is that client's alone.
func (sv server) serve(ctx context.Context, t trial, c client) (sample, error) {
	if err := t.warm(); err != nil {
		return sample{}, err
	}
	cmd, ready, err := sv.prepare()
	if err != nil {
		return sample{}, err
	}
	p, err := start(cmd)
	if err != nil {
		return sample{}, err
	}
	var s sample
	var address string
	if err = p.await("listen", func() bool { address = ready(); return address != "" }); err == nil {
		s, err = t.link.carry(ctx, address, c)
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

// prepare returns the server's command, and a function that gives its address once it is ready and "" before.
func (sv server) prepare() (cmd *exec.Cmd, ready func() string, err error) {
	if sv.greeting != "" {
		stdout := &greeter{greeting: sv.greeting}
		cmd, err = sv.command("127.0.0.1:0")
		cmd.Stdout = stdout
		return cmd, stdout.address, err
	}
	probe, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, nil, err
	}
	address := probe.Addr().String()
	cmd, err = sv.command(address)
	return cmd, func() string {
		if conn, err := net.Dial("tcp", address); err != nil || conn.Close() != nil {
			return ""
		}
		return address
	}, errors.Join(err, probe.Close())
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

// A greeter is a standard output that looks for a greeting.
type greeter struct {
	greeting string
	mu       sync.Mutex
	text     strings.Builder
}

func (g *greeter) Write(p []byte) (int, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.text.Write(p)
}

func (g *greeter) address() string {
	g.mu.Lock()
	defer g.mu.Unlock()
	_, url, _ := strings.Cut(g.text.String(), g.greeting)
	_, rest, _ := strings.Cut(url, "://")
	if address, _, whole := strings.Cut(rest, "\n"); whole {
		return address
	}
	return ""
}
