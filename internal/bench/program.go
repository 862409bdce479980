package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// A program is a peer of Haul's, or a tool.
type program struct {
	name, remedy string
}

var (
	curl      = program{"curl", "install the package curl"}
	dd        = program{"dd", "install the package coreutils"}
	nginx     = program{"nginx", "install the package nginx-light, 1.19.5 or later"}
	rclone    = program{"rclone", "install the package rclone"}
	rsync     = program{"rsync", "install the package rsync, 3.2.4 or later"}
	tusd      = program{"tusd", "run make bench, which installs it"}
	versitygw = program{"versitygw", "run make bench, which installs it"}
)

// find looks on PATH, in /usr/sbin, and where the Makefile installs tools.
func (p program) find() (string, error) {
	installed, _ := filepath.Glob(filepath.Join(".tools", p.name+"-v*", p.name)) // the pattern is well formed
	for _, candidate := range append([]string{p.name, filepath.Join("/usr/sbin", p.name)}, installed...) {
		if path, err := exec.LookPath(candidate); err == nil {
			return filepath.Abs(path)
		}
	}
	return "", fmt.Errorf("%s is missing; %s", p.name, p.remedy)
}

func (p program) command(ctx context.Context, t trial, args ...string) *exec.Cmd {
	path, err := p.find()
	cmd := isolated(ctx, t, path, args...)
	cmd.Err = err
	return cmd
}

// isolated returns a command that inherits no setting of the user's. It leaves an
// S3 client no credentials to look for, and no address but loopback to ask.
func isolated(ctx context.Context, t trial, path string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Env = []string{
		"HOME=" + t.scratch,
		"XDG_CONFIG_HOME=" + t.scratch,
		"LC_ALL=C",
		"AWS_EC2_METADATA_DISABLED=true",
		"AWS_ACCESS_KEY_ID=" + accessKey,
		"AWS_SECRET_ACCESS_KEY=" + secretKey,
		"AWS_REGION=us-east-1",
		"AWS_ENDPOINT_URL=http://127.0.0.1:1",
		"AWS_CONFIG_FILE=" + os.DevNull,
		"AWS_SHARED_CREDENTIALS_FILE=" + os.DevNull,
	}
	return cmd
}
