package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"time"
)

// rsync is the path of an rsync binary.
type rsync string

func (r rsync) update(ctx context.Context, t trial, edited source) (update, error) {
	address, daemon, err := r.serve(ctx, t.dir)
	if err != nil {
		return update{}, err
	}
	defer func() { _, _ = daemon.stop() }() // it answers SIGTERM with a status other than 0
	send := func(src source, address string) (usage, error) {
		return measure(r.command(ctx, "--no-whole-file", "--fsync", "--times", src.path, "rsync://"+address+"/bench/file"))
	}
	if _, err := send(t.source, address); err != nil {
		return update{}, err
	}
	var c counter
	relayed, stop, err := c.relay(address)
	if err != nil {
		return update{}, err
	}
	cost, err := send(edited, relayed)
	stop()
	if err != nil {
		return update{}, err
	}
	return update{c.bytes.Load(), cost.elapsed}, edited.verify(filepath.Join(t.dir, "file"))
}

// serve starts a daemon on loopback whose module "bench" is dir.
func (r rsync) serve(ctx context.Context, dir string) (address string, daemon *process, err error) {
	// rsync cannot report a port that the system chose for it.
	probe, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return "", nil, err
	}
	address = probe.Addr().String()
	_, port, err := net.SplitHostPort(address)
	config := fmt.Sprintf("use chroot = no\nreverse lookup = no\nlog file = %s\n[bench]\npath = %s\nread only = no\n", filepath.Join(dir, "log"), dir)
	if os.Getuid() == 0 { // it would become nobody, who cannot write to dir
		config += "uid = 0\ngid = 0\n"
	}
	path := filepath.Join(dir, "rsyncd.conf")
	if err := errors.Join(err, probe.Close(), os.WriteFile(path, []byte(config), 0o600)); err != nil {
		return "", nil, err
	}
	if daemon, err = start(r.command(ctx, "--daemon", "--no-detach", "--address", "127.0.0.1", "--port", port, "--config", path)); err != nil {
		return "", nil, err
	}
	for began := time.Now(); time.Since(began) < 10*time.Second && ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		if conn, err := net.Dial("tcp", address); err == nil {
			_ = conn.Close()
			return address, daemon, nil
		}
	}
	_, err = daemon.stop()
	return "", nil, errors.Join(errors.New("the rsync daemon did not start listening"), err)
}

// command inherits no setting of the user's.
func (r rsync) command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, string(r), args...)
	cmd.Env = []string{"LC_ALL=C"}
	return cmd
}
