package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const haulToken = "a-token-for-the-benchmark"

// haul is the path of a haul binary.
type haul string

// findHaul returns the binary at path or, if that is empty, builds one in dir.
func findHaul(ctx context.Context, path, dir string) (haul, error) {
	if path == "" {
		cmd := exec.CommandContext(ctx, "go", "build", "-o", dir, "github.com/haul/haul/cmd/haul")
		cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
		if _, err := measure(cmd); err != nil {
			return "", err
		}
		path = filepath.Join(dir, "haul")
	}
	path, err := exec.LookPath(path)
	return haul(path), err
}

func (h haul) rows() []row {
	return []row{
		{"haul up, pull", h.upload()},
		{"haul up, push", h.upload("--push")},
		{"haul down, pull", h.download()},
		{"haul down, push", h.download("--push")},
	}
}

func (h haul) upload(flags ...string) func(context.Context, trial) (sample, error) {
	return func(ctx context.Context, t trial) (sample, error) {
		s, err := h.put(ctx, t, flags...)
		if err == nil {
			_, err = h.get(ctx, t)
		}
		return s, err
	}
}

func (h haul) download(flags ...string) func(context.Context, trial) (sample, error) {
	return func(ctx context.Context, t trial) (sample, error) {
		if _, err := h.put(ctx, t); err != nil {
			return sample{}, err
		}
		return h.get(ctx, t, flags...)
	}
}

func (h haul) put(ctx context.Context, t trial, flags ...string) (sample, error) {
	return h.serveOne(ctx, t, append([]string{"put", t.source.path, "--name", "file"}, flags...))
}

// get downloads the file and verifies the copy.
func (h haul) get(ctx context.Context, t trial, flags ...string) (sample, error) {
	output := filepath.Join(t.dir, "copy")
	s, err := h.serveOne(ctx, t, append([]string{"get", "file", "-o", output}, flags...))
	if err != nil {
		return s, err
	}
	return s, t.source.verify(output)
}

// serveOne starts a server for one client command, so that the server's cost is that command's alone.
func (h haul) serveOne(ctx context.Context, t trial, args []string) (sample, error) {
	serve := h.command(ctx, t, "serve", "--listen", "127.0.0.1:0", "--data", filepath.Join(t.dir, "data"))
	stdout, err := serve.StdoutPipe()
	if err != nil {
		return sample{}, err
	}
	server, err := start(serve)
	if err != nil {
		return sample{}, err
	}

	var s sample
	line, _ := bufio.NewReader(stdout).ReadString('\n') // a failed read gives no address
	if url, ok := strings.CutPrefix(strings.TrimSpace(line), "Haul is listening on "); ok {
		s.client, err = h.runClient(ctx, t, url, args)
	} else {
		err = fmt.Errorf("the server printed %q, not its address", line)
	}
	var stopErr error
	s.server, stopErr = server.stop()
	return s, errors.Join(err, stopErr)
}

func (h haul) runClient(ctx context.Context, t trial, url string, args []string) (usage, error) {
	if t.counter != nil {
		address, stop, err := t.counter.relay(strings.TrimPrefix(url, "http://"))
		if err != nil {
			return usage{}, err
		}
		defer stop()
		url = "http://" + address
	}
	client := h.command(ctx, t, args...)
	client.Env = append(client.Env, "HAUL_URL="+url)
	return measure(client)
}

// command inherits no setting of the user's.
func (h haul) command(ctx context.Context, t trial, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, string(h), args...)
	cmd.Env = []string{
		"HOME=" + t.dir,
		"XDG_CONFIG_HOME=" + t.dir,
		"HAUL_ADMIN_TOKEN=" + haulToken,
		"HAUL_TOKEN=" + haulToken,
		"AWS_EC2_METADATA_DISABLED=true",
		"AWS_ACCESS_KEY_ID=haul-bench",
		"AWS_SECRET_ACCESS_KEY=haul-bench-secret",
		"AWS_ENDPOINT_URL=http://127.0.0.1:1",
	}
	return cmd
}
