package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
)

const (
	haulToken = "a-token-for-the-benchmark"
	// soleHaul is the name of a binary that is not compared with others.
	soleHaul = "Haul"
)

// A haul is a binary to measure.
type haul struct {
	name, path string
	// id tells it from the other binaries.
	id int
	// flags are added to put and get.
	flags []string
}

// findHauls returns the binaries at paths or, if there are none, builds one in dir.
func findHauls(ctx context.Context, paths []string, dir string) ([]haul, error) {
	if len(paths) == 0 {
		cmd := exec.CommandContext(ctx, "go", "build", "-o", dir, "github.com/haul/haul/cmd/haul")
		cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
		if _, err := measure(cmd); err != nil {
			return nil, err
		}
		paths = []string{filepath.Join(dir, "haul")}
	}
	var hauls []haul
	for id, name := range paths {
		path, err := exec.LookPath(name)
		if err != nil {
			return nil, fmt.Errorf("-haul: %w", err)
		}
		if len(paths) == 1 {
			name = soleHaul
		}
		hauls = append(hauls, haul{name: name, path: path, id: id})
	}
	return hauls, nil
}

func (h haul) putArgs(t trial) []string {
	return append([]string{"put", t.source.path, "--name", "file"}, h.flags...)
}

func (h haul) getArgs(t trial) []string {
	return append([]string{"get", "file", "-o", t.output()}, h.flags...)
}

func (h haul) upload(ctx context.Context, t trial) (sample, error) {
	s, err := h.serve(ctx, t, h.client(ctx, t, h.putArgs(t)...))
	if err != nil {
		return s, err
	}
	return s, h.verifyStored(ctx, t)
}

func (h haul) uploadFolder(ctx context.Context, t trial) (sample, error) {
	s, err := h.serve(ctx, t, h.client(ctx, t, "put", t.source.path, "--name", "folder"))
	if err != nil {
		return s, err
	}
	if _, err := h.serve(ctx, t.direct(), h.client(ctx, t, "get", "folder/", "-o", t.output())); err != nil {
		return s, err
	}
	return s, t.source.verifyFolder(t.output())
}

func (h haul) download(ctx context.Context, t trial) (sample, error) {
	return h.downloadWith(ctx, t, h.client(ctx, t, h.getArgs(t)...))
}

func (h haul) downloadWithCurl(ctx context.Context, t trial) (sample, error) {
	return h.downloadWith(ctx, t, curlClient(ctx, t, "/api/v1/files/file", "-o", t.output(), "-H", "Authorization: Bearer "+haulToken))
}

func (h haul) downloadWith(ctx context.Context, t trial, c client) (sample, error) {
	t, err := h.stock(ctx, t)
	if err != nil {
		return sample{}, err
	}
	s, err := h.serve(ctx, t, c)
	if err != nil {
		return s, err
	}
	return s, t.source.verify(t.output())
}

// stock returns a trial whose server has the source, and has it in memory.
func (h haul) stock(ctx context.Context, t trial) (trial, error) {
	if t.library != "" {
		t.dir = filepath.Join(t.library, fmt.Sprintf("%s-%d", filepath.Base(t.source.path), h.id))
		if _, err := os.Stat(t.dir); err == nil {
			return t, cache(t.dir)
		}
	}
	if _, err := h.serve(ctx, t.direct(), h.client(ctx, t, h.putArgs(t)...)); err != nil || t.library == "" {
		return t, err
	}
	return t, cache(t.dir)
}

// cache reads every file below dir, so that the system keeps them in memory.
func cache(dir string) error {
	return filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		_, err = io.Copy(io.Discard, file)
		return errors.Join(err, file.Close())
	})
}

// verifyStored has a new server send the file, and compares it without keeping a copy.
func (h haul) verifyStored(ctx context.Context, t trial) error {
	_, err := h.serve(ctx, t.direct(), func(address string) (usage, error) {
		output, input, err := os.Pipe()
		if err != nil {
			return usage{}, err
		}
		cmd := h.command(ctx, t, address, "get", "file", "-o", "-")
		cmd.Stdout = input
		p, err := start(cmd)
		_ = input.Close()
		if err != nil {
			return usage{}, errors.Join(err, output.Close())
		}
		mismatch := errors.Join(t.source.verifyStream(output), output.Close())
		cost, err := p.wait()
		return cost, errors.Join(mismatch, err)
	})
	return err
}

// serve runs a server for one client, and for S3 a gateway behind it.
func (h haul) serve(ctx context.Context, t trial, c client) (sample, error) {
	run := func(flags ...string) (sample, error) {
		if t.certificate != nil {
			flags = append(flags, "--tls-cert", t.certificate.chain, "--tls-key", t.certificate.key)
		}
		return server{command: func(address string) (*exec.Cmd, error) {
			cmd := isolated(ctx, t, h.path, append([]string{"serve", "--listen", address, "--data", filepath.Join(t.dir, "data")}, flags...)...)
			cmd.Env = append(cmd.Env, "HAUL_ADMIN_TOKEN="+haulToken)
			return cmd, nil
		}, greeting: "Haul is listening on "}.serve(ctx, t, c)
	}
	if !t.s3 {
		return run()
	}
	return withGateway(ctx, t, func(endpoint string) (sample, error) {
		return run("--storage", "s3://"+bucket+"/haul", "--s3-endpoint", endpoint)
	})
}

func (h haul) client(ctx context.Context, t trial, args ...string) client {
	return func(address string) (usage, error) { return measure(h.command(ctx, t, address, args...)) }
}

func (h haul) command(ctx context.Context, t trial, address string, args ...string) *exec.Cmd {
	cmd := isolated(ctx, t, h.path, args...)
	cmd.Env = append(cmd.Env, "HAUL_URL="+t.url(address), "HAUL_TOKEN="+haulToken)
	if t.certificate != nil {
		cmd.Env = append(cmd.Env, "HAUL_CA_FILE="+t.certificate.chain)
	}
	return cmd
}
