package main

import (
	"context"
	"fmt"
	"net"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
)

func tusdServer(ctx context.Context, t trial) server {
	return server{command: func(address string) (*exec.Cmd, error) {
		host, port, err := net.SplitHostPort(address)
		args := []string{"-host", host, "-port", port, "-upload-dir", t.dir, "-verbose=false"}
		if c := t.certificate; c != nil {
			args = append(args, "-tls-certificate", c.chain, "-tls-key", c.key, "-tls-mode", "tls13")
		}
		return tusd.command(ctx, t, args...), err
	}}
}

// tusdStore creates an upload and sends it in one PATCH. It returns the upload's id.
func tusdStore(ctx context.Context, t trial) (id string, s sample, err error) {
	const version = "Tus-Resumable: 1.0.0"
	s, err = tusdServer(ctx, t).serve(ctx, t, func(address string) (usage, error) {
		var headers strings.Builder
		post := curlCommand(ctx, t, t.url(address)+"/files/", "-X", "POST", "-D", "-",
			"-H", version, "-H", fmt.Sprint("Upload-Length: ", t.source.size))
		post.Stdout = &headers
		created, err := measure(post)
		if err != nil {
			return usage{}, err
		}
		for line := range strings.Lines(headers.String()) {
			if location, ok := strings.CutPrefix(line, "Location: "); ok {
				id = path.Base(strings.TrimSpace(location))
			}
		}
		if id == "" {
			return usage{}, fmt.Errorf("tusd gave no Location:\n%s", &headers)
		}
		sent, err := curlClient(ctx, t, "/files/"+id, "-X", "PATCH", "-T", t.source.path,
			"-H", version, "-H", "Upload-Offset: 0", "-H", "Content-Type: application/offset+octet-stream")(address)
		return created.then(sent), err
	})
	return id, s, err
}

func tusdUpload(ctx context.Context, t trial) (sample, error) {
	id, s, err := tusdStore(ctx, t)
	if err != nil {
		return s, err
	}
	return s, t.source.verify(filepath.Join(t.dir, id))
}

func tusdDownload(ctx context.Context, t trial) (sample, error) {
	id, _, err := tusdStore(ctx, t.direct())
	if err != nil {
		return sample{}, err
	}
	s, err := tusdServer(ctx, t).serve(ctx, t, curlClient(ctx, t, "/files/"+id, "-o", t.output()))
	if err != nil {
		return s, err
	}
	return s, t.source.verify(t.output())
}
