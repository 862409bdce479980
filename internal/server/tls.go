package server

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"
)

// A certificate follows its files, so that renewing it needs no restart.
type certificate struct {
	certFile, keyFile string
	log               *slog.Logger

	mu      sync.Mutex
	current *tls.Certificate
	pem     [2]string // what current came from: a renewed file can have the same size and time
	failure string    // the last that was logged
	checked time.Time
}

func newTLSConfig(config Config) (*tls.Config, error) {
	if config.TLSCert == "" && config.TLSKey == "" {
		return nil, nil //nolint:nilnil // plain HTTP
	} else if config.TLSCert == "" || config.TLSKey == "" {
		return nil, errors.New("TLS needs both --tls-cert and --tls-key")
	}
	c := &certificate{certFile: config.TLSCert, keyFile: config.TLSKey, log: config.Log}
	if err := c.reload(); err != nil {
		return nil, fmt.Errorf("read the TLS certificate and key, which must be PEM files that belong together: %w", err)
	}
	// WebSockets need HTTP/1.1, and one large body is faster on it too.
	return &tls.Config{MinVersion: tls.VersionTLS12, NextProtos: []string{"http/1.1"}, GetCertificate: c.get}, nil
}

func (c *certificate) reload() error {
	var pem [2]string
	for i, path := range []string{c.certFile, c.keyFile} {
		text, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		pem[i] = string(text)
	}
	if c.current != nil && pem == c.pem {
		return nil
	}
	pair, err := tls.X509KeyPair([]byte(pem[0]), []byte(pem[1]))
	if err == nil {
		c.current, c.pem = &pair, pem
	}
	return err
}

func (c *certificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.checked) > time.Second {
		c.checked = time.Now()
		if err := c.reload(); err == nil {
			c.failure = ""
		} else if err.Error() != c.failure {
			c.failure = err.Error()
			c.log.Warn("the TLS files changed and cannot be used, so the former certificate stays", "error", err)
		}
	}
	return c.current, nil
}
