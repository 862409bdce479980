package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
)

// rsyncSend runs rsync --fsync with args, to the name "file" of a daemon that stores in the trial's folder.
func rsyncSend(ctx context.Context, t trial, verify func(path string) error, args ...string) (sample, error) {
	daemon := server{forks: true, abrupt: true, command: func(address string) (*exec.Cmd, error) {
		host, port, err := net.SplitHostPort(address)
		config := fmt.Sprintf("use chroot = no\nreverse lookup = no\nlog file = %s\n[bench]\npath = %s\nread only = no\n", filepath.Join(t.scratch, "log"), t.dir)
		if os.Getuid() == 0 { // it would become nobody, who cannot write to the folder
			config += "uid = 0\ngid = 0\n"
		}
		path := filepath.Join(t.scratch, "rsyncd.conf")
		return rsync.command(ctx, t, "--daemon", "--no-detach", "--address", host, "--port", port, "--config", path),
			errors.Join(err, os.WriteFile(path, []byte(config), 0o600))
	}}
	s, err := daemon.serve(ctx, t, func(address string) (usage, error) {
		return measure(rsync.command(ctx, t, append(args, "--fsync", "rsync://"+address+"/bench/file")...))
	})
	if err != nil {
		return s, err
	}
	return s, verify(filepath.Join(t.dir, "file"))
}

func rsyncUpload(ctx context.Context, t trial) (sample, error) {
	return rsyncSend(ctx, t, t.source.verify, t.source.path)
}

func rsyncUploadFolder(ctx context.Context, t trial) (sample, error) {
	return rsyncSend(ctx, t, t.source.verifyFolder, "-r", t.source.path+"/")
}

func rsyncUpdate(ctx context.Context, t trial) (sample, error) {
	return rsyncSend(ctx, t, t.source.verify, "--no-whole-file", "--times", t.source.path)
}
