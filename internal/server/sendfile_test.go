package server

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"sync/atomic"
	"testing"
)

// A spyListener counts the bytes that reach its connections in the form that package net hands to sendfile.
type spyListener struct {
	net.Listener
	fromFiles atomic.Int64
}

type spyConn struct {
	*net.TCPConn
	fromFiles *atomic.Int64
}

func (l *spyListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return spyConn{conn.(*net.TCPConn), &l.fromFiles}, nil
}

func (c spyConn) ReadFrom(src io.Reader) (int64, error) {
	if limited, ok := src.(*io.LimitedReader); ok {
		if _, ok := limited.R.(*os.File); ok {
			c.fromFiles.Add(limited.N)
		}
	}
	return c.TCPConn.ReadFrom(src)
}

func TestDownloadReachesTheSocketAsAFile(t *testing.T) {
	s, err := Open(t.Context(), Config{Data: t.TempDir(), AdminToken: "token", Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	spy, served := &spyListener{Listener: listener}, make(chan error)
	ctx, stop := context.WithCancel(t.Context())
	go func() { served <- s.Serve(ctx, spy) }()
	defer func() {
		stop()
		if err := <-served; err != nil {
			t.Error(err)
		}
	}()

	data := bytes.Repeat([]byte("0123456789"), 100_000)
	do := func(method string, body []byte) []byte {
		req, err := http.NewRequest(method, "http://:token@"+listener.Addr().String()+"/api/v1/files/file", bytes.NewReader(body))
		if err != nil {
			t.Fatal(err)
		}
		resp, err := http.DefaultClient.Do(req)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		if body, err = io.ReadAll(resp.Body); err != nil {
			t.Fatal(err)
		}
		return body
	}
	do(http.MethodPut, data)
	if got := do(http.MethodGet, nil); !bytes.Equal(got, data) {
		t.Fatalf("got %d bytes that are not the file: %.100q", len(got), got)
	}
	// Package http sends the first 512 bytes with the headers.
	if got := spy.fromFiles.Load(); got < int64(len(data)-512) {
		t.Errorf("only %d of %d bytes could go by sendfile", got, len(data))
	}
}
