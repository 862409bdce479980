package server

import (
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/internal/webhook"
)

// Every door has had traffic, and a session, an upload and a webhook are still under way at the end.
func TestCloseLeavesNoGoroutine(t *testing.T) {
	t.Setenv("AWS_EC2_METADATA_DISABLED", "true")
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	defer stop()
	posted := make(chan struct{}, 16)
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		posted <- struct{}{}
		<-r.Context().Done()
	}))
	defer receiver.Close()

	s, err := Open(ctx, Config{Data: t.TempDir(), Log: slog.New(slog.DiscardHandler), Webhooks: webhook.Config{URLs: []string{receiver.URL}, Secret: "s"}})
	must(err)
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	must(err)
	served, base := make(chan error, 1), "http://"+listener.Addr().String()
	go func() { served <- s.Serve(ctx, listener) }()

	web := &http.Client{Transport: &http.Transport{}}
	defer web.CloseIdleConnections()
	c, err := client.New(base, client.Options{Token: s.NewAdminToken, HTTPClient: web, RetryFor: -1})
	must(err)
	defer c.Close()
	unfinished, err := new(net.Dialer).DialContext(ctx, "tcp", listener.Addr().String())
	must(err)
	defer unfinished.Close()
	defer func() {
		stop()
		must(<-served)
		must(s.Close())
	}()

	_, err = io.WriteString(unfinished, "PUT /api/v1/files/cut HTTP/1.1\r\nHost: h\r\nContent-Length: 9\r\nAuthorization: Bearer "+s.NewAdminToken+"\r\n\r\nhalf")
	must(err)
	_, err = c.Put(ctx, strings.NewReader("text"), "camp", client.PutOptions{})
	must(err)
	_, err = c.Get(ctx, client.Ref{Name: "camp"}, io.Discard, client.GetOptions{})
	must(err)
	for _, call := range [][3]string{{"PUT", "/api/v1/files/http", "text"}, {"GET", "/api/v1/files/http"}, {"POST", "/tus/", "half"}, {"GET", "/metrics"}, {"GET", "/"}} {
		req, err := http.NewRequestWithContext(ctx, call[0], base+call[1], strings.NewReader(call[2]))
		must(err)
		req.Header = http.Header{
			"Authorization": {"Bearer " + s.NewAdminToken}, "Content-Type": {"application/offset+octet-stream"},
			"Tus-Resumable": {"1.0.0"}, "Upload-Length": {"9"},
		}
		resp, err := web.Do(req)
		must(err)
		body, err := io.ReadAll(resp.Body)
		must(resp.Body.Close())
		if err != nil || resp.StatusCode/100 != 2 {
			t.Fatalf("%s: status %d, %s, %v", call, resp.StatusCode, body, err)
		}
	}
	select {
	case <-posted:
	case <-ctx.Done():
		t.Fatal("no webhook came")
	}
}
