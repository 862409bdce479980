package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const nginxConfig = `%[1]s
daemon off;
worker_processes auto;
pid nginx.pid;
events {}
http {
	access_log off;
	sendfile on;
	tcp_nopush on;
	client_max_body_size 0;
	client_body_buffer_size 1m;
	client_body_temp_path body;
	proxy_temp_path proxy;
	fastcgi_temp_path fastcgi;
	uwsgi_temp_path uwsgi;
	scgi_temp_path scgi;
	server {
		root .;
		listen %[2]s;
		%[3]s
	}
}
`

// nginxServer serves the trial's folder, with the given directives added.
func nginxServer(ctx context.Context, t trial, directives string) server {
	return server{command: func(listen string) (*exec.Cmd, error) {
		user := ""
		if os.Getuid() == 0 { // its workers would become nobody, who cannot enter the folder
			user = "user root;"
		}
		if c := t.certificate; c != nil {
			listen += " ssl"
			directives += fmt.Sprintf("ssl_protocols TLSv1.3; ssl_certificate %q; ssl_certificate_key %q;", c.chain, c.key)
		}
		config := filepath.Join(t.dir, "nginx.conf")
		return nginx.command(ctx, t, "-p", t.dir, "-c", config, "-e", "stderr"),
			os.WriteFile(config, fmt.Appendf(nil, nginxConfig, user, listen, directives), 0o600)
	}}
}

func nginxTakesUploads(ctx context.Context) bool {
	built, err := nginx.command(ctx, trial{}, "-V").CombinedOutput()
	return err == nil && strings.Contains(string(built), "--with-http_dav_module")
}

func nginxUpload(ctx context.Context, t trial) (sample, error) {
	s, err := nginxServer(ctx, t, "dav_methods PUT;").serve(ctx, t, curlClient(ctx, t, "/file", "-T", t.source.path))
	if err != nil {
		return s, err
	}
	return s, t.source.verify(filepath.Join(t.dir, "file"))
}

func nginxDownload(ctx context.Context, t trial) (sample, error) {
	if err := os.Link(t.source.path, filepath.Join(t.dir, "file")); err != nil {
		return sample{}, err
	}
	s, err := nginxServer(ctx, t, "").serve(ctx, t, curlClient(ctx, t, "/file", "-o", t.output()))
	if err != nil {
		return s, err
	}
	return s, t.source.verify(t.output())
}
