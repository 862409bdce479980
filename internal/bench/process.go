package main

import (
	"bytes"
	"fmt"
	"os/exec"
	"sync/atomic"
	"time"
)

// A usage is what a program and its children cost over their whole life.
type usage struct {
	started      time.Time
	elapsed, cpu time.Duration
	// peakRSS is in bytes, and 0 where the system does not tell.
	peakRSS int64
}

// then returns the cost of running one program after another.
func (u usage) then(next usage) usage {
	return usage{u.started, u.elapsed + next.elapsed, u.cpu + next.cpu, max(u.peakRSS, next.peakRSS)}
}

// A process is a running program whose cost is wanted.
type process struct {
	cmd    *exec.Cmd
	stderr bytes.Buffer
	// sampled is the most memory that it and its children were seen to have together.
	sampled atomic.Int64
	// exited is closed once usage and err are set.
	exited chan struct{}
	usage  usage
	err    error
}

// start runs cmd, which must have a context. When that ends, so do the program and its children.
func start(cmd *exec.Cmd) (*process, error) {
	p := &process{cmd: cmd, exited: make(chan struct{})}
	cmd.Stderr, cmd.WaitDelay = &p.stderr, 5*time.Second
	leadGroup(cmd)
	shrink()
	started := time.Now()
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	inherited := ownPeak()
	go p.watchMemory()
	go func() {
		defer close(p.exited)
		if err := cmd.Wait(); err != nil {
			p.err = fmt.Errorf("%v: %w\n%s", cmd, err, p.stderr.Bytes())
		}
		p.usage = usage{started: started, elapsed: time.Since(started), peakRSS: p.sampled.Load()}
		if state := cmd.ProcessState; state != nil {
			p.usage.cpu = state.UserTime() + state.SystemTime()
			// Linux starts a child's peak at its parent's, so a lower one is known only from samples.
			if peak := exitPeak(state); peak > inherited+mib {
				p.usage.peakRSS = max(p.usage.peakRSS, peak)
			}
		}
	}()
	return p, nil
}

func (p *process) watchMemory() {
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, 200*time.Millisecond) {
		select {
		case <-p.exited:
			return
		case <-time.After(pause):
			p.sampled.Store(max(p.sampled.Load(), groupPeak(p.cmd.Process.Pid)))
		}
	}
}

func (p *process) wait() (usage, error) {
	<-p.exited
	return p.usage, p.err
}

// measure runs cmd to its end.
func measure(cmd *exec.Cmd) (usage, error) {
	p, err := start(cmd)
	if err != nil {
		return usage{}, err
	}
	return p.wait()
}
