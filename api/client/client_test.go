package client_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
)

func TestURLForms(t *testing.T) {
	for text, want := range map[string]string{
		"127.0.0.1:8420":                  "http://127.0.0.1:8420",
		"\tHaul.Example.org/\r\n":         "http://haul.example.org",
		"[::1]:8420":                      "http://[::1]:8420",
		"HTTPS://example.org/files//":     "https://example.org/files",
		"https://example.org/?a=b#c":      "https://example.org",
		"ws://example.org/camp":           "http://example.org",
		"wss://example.org/files/camp/":   "https://example.org/files",
		"":                                "",
		"http://":                         "",
		"example.org:port":                "",
		"ftp://example.org":               "",
		"https://user:secret@example.org": "",
	} {
		c, err := client.New(text, client.Options{})
		if err != nil {
			if want != "" || strings.Contains(err.Error(), "secret") {
				t.Errorf("%q: %v", text, err)
			}
		} else if c.URL() != want {
			t.Errorf("%q means %q, want %q", text, c.URL(), want)
		}
	}
	if _, err := client.New("example.org", client.Options{Token: "a\r\nb"}); err == nil {
		t.Error("a token with a line break was taken")
	}
}

func TestFirstContact(t *testing.T) {
	r := newRig(t)
	whoami := func(url, token string) error {
		transport := new(http.Transport)
		defer transport.CloseIdleConnections()
		c, err := client.New(url, client.Options{Token: token, RetryFor: -1, HTTPClient: &http.Client{Transport: transport}})
		must(t, err)
		defer c.Close()
		_, err = c.Whoami(t.Context())
		return err
	}
	host := strings.TrimPrefix(r.url, "http://")
	for _, url := range []string{host, r.url + "/", "ws://" + host + "/camp"} {
		must(t, whoami(url, token))
	}
	wantCode(t, whoami(r.url, "wrong"), control.CodeUnauthorized)
	wantIs(t, whoami("https://"+host, token), http.ErrSchemeMismatch)
	if err := whoami(r.url+"/elsewhere", token); err == nil || !strings.Contains(err.Error(), "not a Haul server") {
		t.Errorf("under a wrong path: %v", err)
	}
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) }))
	defer proxy.Close()
	wantIs(t, whoami(proxy.URL, token), client.ErrUnreachable)
}

func TestRoundTrips(t *testing.T) {
	r := newRig(t)
	ctx, mtime := t.Context(), time.Date(2001, 2, 3, 4, 5, 6, 0, time.UTC)
	for i, size := range []int{0, 1, 64 << 10, 64<<10 + 1, mib - 1, mib, mib + 1, 2*mib + 5} {
		data := noise[i:][:size]
		check := func(result client.Result, err error) {
			t.Helper()
			if f := result.File; err != nil || f.Size != int64(size) || f.BLAKE3 != digest(data) || result.Transferred != int64(size) || result.Unchanged {
				t.Fatalf("size %d: got %+v, %v", size, result, err)
			}
		}
		source := tempFile(t, data)
		must(t, os.Chtimes(source, mtime, mtime))
		for _, push := range []bool{false, true} {
			name, path := fmt.Sprint(size, "/", push), filepath.Join(t.TempDir(), "copy")
			var last client.Progress
			progress := func(p client.Progress) { last = p }
			check(r.PutFile(ctx, source, name, client.PutOptions{Push: push}))
			check(r.GetFile(ctx, named(name), path, client.GetOptions{Push: push, Progress: progress}))
			wantOnly(t, path, data)
			if info, err := os.Stat(path); err != nil || !info.ModTime().Equal(mtime) {
				t.Errorf("size %d: the copy lost its mtime: %v", size, err)
			}
			if n := int64(size); last != (client.Progress{Done: n, Total: n, Transferred: n}) {
				t.Errorf("size %d: the last progress is %+v", size, last)
			}
			var got bytes.Buffer
			check(r.Get(ctx, named(name), &got, client.GetOptions{Push: push}))
			if !bytes.Equal(got.Bytes(), data) {
				t.Errorf("size %d: Get wrote other bytes", size)
			}
		}
		check(r.Put(ctx, bytes.NewReader(data), "stream", client.PutOptions{Whole: true}))
		if got, err := io.ReadAll(io.NewSectionReader(r.open("stream"), 0, 1<<40)); err != nil || !bytes.Equal(got, data) {
			t.Errorf("size %d: a Reader gave %d bytes, %v", size, len(got), err)
		}
	}
	for _, transfer := range r.transfers() {
		if transfer.Name != "stream" { // whose Readers are still open
			t.Errorf("left over: %+v", transfer)
		}
	}
}

func TestListPages(t *testing.T) {
	r := newRig(t)
	var group errgroup.Group
	var want []string
	source := tempFile(t, nil)
	for i := range 270 { // more at once than a connection has transactions
		name := fmt.Sprintf("many/%04d", i)
		want = append(want, name)
		group.Go(func() error {
			_, err := r.PutFile(t.Context(), source, name, client.PutOptions{})
			return err
		})
	}
	must(t, group.Wait())
	r.store("other", nil)

	var got []string
	for f, err := range r.through(client.Options{}, func(*camp.Frame) {}).List(t.Context(), client.ListOptions{Prefix: "many/"}) {
		must(t, err)
		if got = append(got, f.Name); len(got) == 1 {
			r.cut() // before the second page
		}
	}
	if !slices.Equal(got, want) || r.dials.Load() != 3 {
		t.Errorf("listed %d of %d names over %d connections", len(got), len(want), r.dials.Load())
	}
	for _, err := range r.List(t.Context(), client.ListOptions{}) {
		must(t, err)
		break // the iterator must not go on
	}
}

func TestVersionsAndRemoval(t *testing.T) {
	r := newRig(t)
	ctx := t.Context()
	first, second, third := r.store("a", []byte("1")), r.store("a", []byte("2")), r.store("a", []byte("3"))
	if f, err := r.Stat(ctx, client.Ref{File: first.ID}); err != nil || f.Version != 1 || third.Version != 3 {
		t.Errorf("got %+v, %v", f, err)
	}
	if removed, err := r.Remove(ctx, client.Ref{File: third.ID}); err != nil || len(removed) != 1 || removed[0].ID != third.ID {
		t.Errorf("removed %+v, %v", removed, err)
	}
	if f, err := r.Stat(ctx, named("a")); err != nil || f.ID != second.ID {
		t.Errorf("the name means %+v, %v", f, err)
	}
	if removed, err := r.Remove(ctx, named("a")); err != nil || len(removed) != 2 {
		t.Errorf("removed %+v, %v", removed, err)
	}
	if f := r.store("", nil); f.Name != "anonymous" {
		t.Errorf("no name becomes %q", f.Name)
	}

	dir := t.TempDir()
	for name, code := range map[string]string{"a": control.CodeNotFound, "\xff": control.CodeInvalidName, "../a": control.CodeInvalidName} {
		_, err := r.Remove(ctx, named(name))
		wantCode(t, err, code)
		_, err = r.Open(ctx, named(name), client.OpenOptions{})
		wantCode(t, err, code)
		_, err = r.Get(ctx, named(name), io.Discard, client.GetOptions{})
		wantCode(t, err, code)
		_, err = r.GetFile(ctx, named(name), filepath.Join(dir, "copy"), client.GetOptions{})
		wantCode(t, err, code)
	}
	if entries, _ := os.ReadDir(dir); len(entries) > 0 {
		t.Errorf("failed downloads left %v", entries)
	}
}

func TestConcurrentUse(t *testing.T) {
	for name, cuts := range map[string][]int64{"steady": nil, "cut": {mib, 4 * mib, 10 * mib}} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.cutAfter(cuts...)
			ctx := t.Context()
			var group errgroup.Group
			for i := range 6 {
				data, name := noise[i:][:mib+i*100_000], fmt.Sprint(i)
				source, path := tempFile(t, data), filepath.Join(t.TempDir(), "copy")
				group.Go(func() (err error) {
					if i%4 == 0 {
						_, err = r.Put(ctx, bytes.NewReader(data), name, client.PutOptions{})
					} else {
						_, err = r.PutFile(ctx, source, name, client.PutOptions{Push: i%2 == 0})
					}
					if err == nil {
						_, err = r.GetFile(ctx, named(name), path, client.GetOptions{Push: i%2 == 1})
					}
					return err
				})
				defer wantOnly(t, path, data)
			}
			must(t, group.Wait())
			if n := r.dials.Load(); n > int64(2*len(cuts)+1) {
				t.Errorf("the Client dialled %d times", n)
			}
		})
	}
}

func TestGetPipedIntoPut(t *testing.T) {
	r := newRig(t)
	data := noise[:6*mib]
	r.store("from", data)
	reader, writer := io.Pipe()
	defer reader.Close()
	go func() {
		_, err := r.Get(t.Context(), named("from"), writer, client.GetOptions{})
		writer.CloseWithError(err)
	}()
	result, err := r.Put(t.Context(), reader, "to", client.PutOptions{})
	if err != nil || result.File.BLAKE3 != digest(data) {
		t.Errorf("got %+v, %v", result, err)
	}
}

func TestSlowDownloadHoldsUpNothingElse(t *testing.T) {
	r := newRig(t)
	r.store("a", noise[:3*mib])
	ctx, cancel := context.WithCancel(t.Context())
	begun, began := stopAt(t, 1)
	result := make(chan error)
	go func() {
		_, err := r.GetFile(ctx, named("a"), filepath.Join(t.TempDir(), "slow"), client.GetOptions{Push: true, LimitRate: 1, Progress: began})
		result <- err
	}()
	<-begun.Done()
	path := filepath.Join(t.TempDir(), "fast")
	_, err := r.GetFile(ctx, named("a"), path, client.GetOptions{})
	cancel()
	wantIs(t, <-result, context.Canceled)
	must(t, err)
	wantOnly(t, path, noise[:3*mib])
}

func TestCloseEndsEveryCall(t *testing.T) {
	r := newRig(t)
	r.store("a", noise[:2*mib])
	source, path := tempFile(t, noise[:mib]), filepath.Join(t.TempDir(), "copy")
	idle, producer := io.Pipe()
	defer producer.Close()
	ctx := t.Context()
	calls := []func(func(client.Progress)) (client.Result, error){
		func(p func(client.Progress)) (client.Result, error) {
			return r.Put(ctx, idle, "b", client.PutOptions{Progress: p})
		},
		func(p func(client.Progress)) (client.Result, error) {
			return r.PutFile(ctx, source, "c", client.PutOptions{LimitRate: 1, Progress: p})
		},
		func(p func(client.Progress)) (client.Result, error) {
			return r.Get(ctx, named("a"), io.Discard, client.GetOptions{LimitRate: 1, Progress: p})
		},
		func(p func(client.Progress)) (client.Result, error) {
			return r.GetFile(ctx, named("a"), path, client.GetOptions{LimitRate: 1, Progress: p})
		},
	}
	results := make(chan error, len(calls))
	for i, call := range calls {
		begun, began := stopAt(t, int64(i/2)) // the uploads have nothing to send yet
		go func() {
			_, err := call(began)
			results <- err
		}()
		<-begun.Done()
	}
	must(t, r.Close())
	for range calls {
		wantIs(t, <-results, client.ErrClosed)
	}
	_, err := r.Whoami(ctx)
	wantIs(t, err, client.ErrClosed)
}
