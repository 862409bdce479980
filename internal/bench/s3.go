package main

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
)

const (
	bucket    = "bench"
	accessKey = "haul-bench"
	secretKey = "haul-bench-secret"
)

// bucketDir is where the gateway keeps each object, as a file under its key.
func bucketDir(t trial) string { return filepath.Join(t.dir, "s3", bucket) }

// withGateway runs versitygw for the length of run, and adds its cost to the sample.
func withGateway(ctx context.Context, t trial, run func(endpoint string) (sample, error)) (sample, error) {
	gateway := server{command: func(address string) (*exec.Cmd, error) {
		return versitygw.command(ctx, t, "--port", address, "--access", accessKey, "--secret", secretKey,
			"--keep-alive", "--quiet", "posix", filepath.Dir(bucketDir(t))), os.MkdirAll(bucketDir(t), 0o700)
	}}
	var s sample
	outer, err := gateway.serve(ctx, t.direct(), func(address string) (_ usage, err error) {
		s, err = run("http://" + address)
		return usage{}, err
	})
	s.gateway = outer.server
	return s, err
}

const rcloneObject = ":s3:" + bucket + "/file"

func rcloneCopy(ctx context.Context, t trial, from, to string) (sample, error) {
	return withGateway(ctx, t, func(endpoint string) (sample, error) {
		if err := t.warm(); err != nil {
			return sample{}, err
		}
		cost, err := measure(rclone.command(ctx, t, "copyto", from, to, "--config", os.DevNull,
			"--s3-provider", "Other", "--s3-endpoint", endpoint, "--s3-region", "us-east-1", "--s3-no-check-bucket",
			"--s3-env-auth=false", "--s3-access-key-id", accessKey, "--s3-secret-access-key", secretKey,
			// Else it waits a second before each part, for a "100 Continue" that the gateway does not send.
			"--expect-continue-timeout=0"))
		return sample{client: cost}, err
	})
}

func rcloneUpload(ctx context.Context, t trial) (sample, error) {
	s, err := rcloneCopy(ctx, t, t.source.path, rcloneObject)
	if err != nil {
		return s, err
	}
	return s, t.source.verify(filepath.Join(bucketDir(t), "file"))
}

func rcloneDownload(ctx context.Context, t trial) (sample, error) {
	if _, err := rcloneCopy(ctx, t, t.source.path, rcloneObject); err != nil {
		return sample{}, err
	}
	s, err := rcloneCopy(ctx, t, rcloneObject, t.output())
	if err != nil {
		return s, err
	}
	return s, t.source.verify(t.output())
}
