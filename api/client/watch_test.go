package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"net"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
)

// watch returns a function that takes a watch's next event but for progress, and checks its kind and its file's name.
func (r *rig) watch(opts client.WatchOptions) (expect func(kind, name string) control.Event) {
	next, stop := iter.Pull2(r.Watch(r.t.Context(), opts))
	r.t.Cleanup(stop)
	return func(kind, name string) control.Event {
		r.t.Helper()
		e, err, _ := next()
		for err == nil && e.Event == control.EventProgress {
			e, err, _ = next()
		}
		must(r.t, err)
		if e.Event != kind || name != "" && e.File.Name != name {
			r.t.Fatalf("got %s of %+v, want %s of %q", e.Event, e.File, kind, name)
		}
		return e
	}
}

func TestWatchMissesAndRepeatsNothing(t *testing.T) {
	r := newRig(t)
	r.store("in/old", nil)
	expect := r.watch(client.WatchOptions{Prefix: "in/"})
	expect(control.EventExisting, "in/old")
	ready := expect(control.EventReady, "")

	// The loop takes nothing while these calls go through the same Client.
	const count = 12
	for i := range count {
		if i%5 == 2 {
			r.cut()
		}
		r.store(fmt.Sprint("in/", i), []byte("a"))
		r.store("out", []byte{byte(i)})
	}
	for i := range count {
		if expect(control.EventStored, fmt.Sprint("in/", i)); i == count/2 {
			r.cut()
		}
	}
	r.wantStored("in/0", []byte("a"))
	expect(control.EventDownloaded, "in/0")
	_, err := r.Remove(t.Context(), named("in/old"))
	must(t, err)
	expect(control.EventRemoved, "in/old")

	again := r.watch(client.WatchOptions{Prefix: "in/", Cursor: ready.Cursor})
	again(control.EventReady, "")
	again(control.EventStored, "in/0")
}

// A breakingConn is lost in the first message that holds the mark, on whichever connection that is.
type breakingConn struct {
	net.Conn
	mark   []byte
	broken *atomic.Bool
	seen   []byte
}

func (c *breakingConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p[:1])
	if c.seen = append(c.seen, p[:n]...); bytes.HasSuffix(c.seen, c.mark) && !c.broken.Swap(true) {
		return 0, errors.Join(net.ErrClosed, c.Close())
	}
	return n, err
}

func TestWatchSaysWhenASnapshotStartsOver(t *testing.T) {
	r := newRig(t)
	r.store("a", nil)
	r.store("b", nil)
	var broken atomic.Bool
	c, err := client.New(r.url, client.Options{Token: token, HTTPClient: &http.Client{Transport: &http.Transport{
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, network, address)
			return &breakingConn{Conn: conn, mark: []byte(`"name":"b"`), broken: &broken}, err
		},
	}}})
	must(t, err)
	defer c.Close()
	r.Client = c
	expect := r.watch(client.WatchOptions{})
	expect(control.EventExisting, "a")
	expect(client.EventReset, "")
	expect(control.EventExisting, "a")
	expect(control.EventExisting, "b")
	expect(control.EventReady, "")
}

func TestWatchEnds(t *testing.T) {
	r := newRig(t)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	last := func(ctx context.Context, c *client.Client, end func()) (err error) {
		for _, err = range c.Watch(ctx, client.WatchOptions{Cursor: control.CursorNow}) {
			if err == nil {
				end()
			}
		}
		return err
	}
	wantIs(t, last(ctx, r.Client, cancel), context.Canceled)

	made, err := r.CreateToken(t.Context(), control.TokenRequest{Scopes: []string{control.ScopeRead}})
	must(t, err)
	c, err := client.New(r.url, client.Options{Token: made.Secret})
	must(t, err)
	defer c.Close()
	wantCode(t, last(t.Context(), c, func() { must(t, r.RevokeToken(t.Context(), made.ID)) }), control.CodeUnauthorized)
	wantIs(t, last(t.Context(), r.Client, func() { must(t, r.Close()) }), client.ErrClosed)
}
