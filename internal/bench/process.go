package main

import (
	"bytes"
	"fmt"
	"os/exec"
	"syscall"
	"time"
)

// A process is a running program whose cost is wanted.
type process struct {
	cmd     *exec.Cmd
	stderr  bytes.Buffer
	started time.Time
}

func start(cmd *exec.Cmd) (*process, error) {
	p := &process{cmd: cmd, started: time.Now()}
	cmd.Stderr = &p.stderr
	return p, cmd.Start()
}

// measure runs cmd to its end.
func measure(cmd *exec.Cmd) (usage, error) {
	p, err := start(cmd)
	if err != nil {
		return usage{}, err
	}
	return p.wait()
}

func (p *process) wait() (usage, error) {
	if err := p.cmd.Wait(); err != nil {
		return usage{}, fmt.Errorf("%v: %w\n%s", p.cmd, err, p.stderr.Bytes())
	}
	state := p.cmd.ProcessState
	return usage{elapsed: time.Since(p.started), cpu: state.UserTime() + state.SystemTime(), peakRSS: peakRSS(state)}, nil
}

// stop ends a server in an orderly way.
func (p *process) stop() (usage, error) {
	if p.cmd.Process.Signal(syscall.SIGTERM) != nil {
		_ = p.cmd.Process.Kill() // wait reports how it ended
	}
	return p.wait()
}
