package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
)

// isCommand reports whether the words after -- are a command to run, given that they are to
// be stored under one name. Scripts put -- before any path, so a lone path is never run.
func isCommand(words []string) (bool, error) {
	if len(words) == 0 || strings.HasPrefix(words[0], "-") {
		return false, nil
	} else if len(words) > 1 {
		return true, nil
	}
	info, err := os.Stat(words[0])
	if err != nil {
		return true, nil //nolint:nilerr // no file, so the name of a program
	}
	if _, err := exec.LookPath(words[0]); err == nil || info.Mode().IsRegular() && info.Mode()&0o111 != 0 {
		return false, usageErrorf("%q could be a file to upload or a program to run; leave out -- to upload it, or write -- env %[1]s to run it", words[0])
	}
	return false, nil
}

// A producer is a running command. Its output ends with io.EOF only if it has succeeded.
type producer struct {
	output *os.File
	kill   func()
	wait   func() error
}

// A producerError says that the command failed, and not the upload.
type producerError struct{ error }

func startProducer(ctx context.Context, words []string) (*producer, error) {
	output, input, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer input.Close()
	ctx, kill := context.WithCancel(ctx)
	cmd := exec.CommandContext(ctx, words[0], words[1:]...) //nolint:gosec // the user's own command line
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, input, os.Stderr
	if err := cmd.Start(); err != nil {
		kill()
		return nil, withHint(errors.Join(err, output.Close()), "what follows -- must be a program and its arguments; cron's PATH is short, so give the whole path there")
	}
	return &producer{output: output, kill: kill, wait: sync.OnceValue(func() error {
		if err := cmd.Wait(); err != nil {
			return producerError{fmt.Errorf("%s failed (%w), so nothing was stored", words[0], err)}
		}
		return nil
	})}, nil
}

func (p *producer) Read(b []byte) (int, error) {
	n, err := p.output.Read(b)
	if errors.Is(err, io.EOF) {
		if failure := p.wait(); failure != nil {
			return n, failure
		}
	}
	return n, err
}

// stop ends the command if it still runs. Programs that it started lose their output.
func (p *producer) stop() {
	p.kill()
	_ = p.wait() // Read has reported it, or it is the kill
	_ = p.output.Close()
}
