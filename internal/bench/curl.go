package main

import (
	"context"
	"os/exec"
)

// curlCommand speaks HTTP/1.1, which is faster than HTTP/2 for one large file, and with TLS uses the cipher that Go prefers.
func curlCommand(ctx context.Context, t trial, url string, args ...string) *exec.Cmd {
	common := []string{"--disable", "--silent", "--show-error", "--fail", "--http1.1", "-H", "Expect:", url}
	if t.certificate != nil {
		common = append(common, "--cacert", t.certificate.chain, "--tls13-ciphers", "TLS_AES_128_GCM_SHA256")
	}
	return curl.command(ctx, t, append(common, args...)...)
}

func curlClient(ctx context.Context, t trial, path string, args ...string) client {
	return func(address string) (usage, error) { return measure(curlCommand(ctx, t, t.url(address)+path, args...)) }
}
