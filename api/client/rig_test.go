package client_test

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"
	"lukechampine.com/blake3"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/server"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	mib   = 1 << 20
	token = "a-token-for-the-tests-of-the-client"
)

var noise = func() []byte {
	b := make([]byte, 25*mib)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}()

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantCode(t testing.TB, err error, code string) {
	t.Helper()
	if control.CodeOf(err) != code {
		t.Fatalf("got the error %v with code %q, want code %q", err, control.CodeOf(err), code)
	}
}

func wantIs(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got the error %v, want %v", err, want)
	}
}

func digest(data []byte) string {
	sum := blake3.Sum256(data)
	return hex.EncodeToString(sum[:])
}

func named(name string) client.Ref { return client.Ref{Name: name} }

func tempFile(t *testing.T, data []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, data, 0o600))
	return path
}

// wantOnly checks that path holds data, and that nothing is left beside it.
func wantOnly(t *testing.T, path string, data []byte) {
	t.Helper()
	got, err := os.ReadFile(path)
	must(t, err)
	entries, err := os.ReadDir(filepath.Dir(path))
	must(t, err)
	if !bytes.Equal(got, data) || len(entries) != 1 {
		t.Fatalf("got %d bytes in a folder with %v; want %d others, alone", len(got), entries, len(data))
	}
}

// serve runs a real server on the folder.
func serve(data string) (url string, stop func() error, err error) {
	s, err := server.Open(context.Background(), server.Config{Data: data, AdminToken: token, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		return "", nil, err
	}
	web := httptest.NewServer(s.Handler())
	return web.URL, func() error {
		web.Close()
		return s.Close()
	}, nil
}

// A rig is a server and a Client whose connections can be watched and cut.
type rig struct {
	*client.Client
	t         *testing.T
	url, data string

	dials, moved atomic.Int64
	mu           sync.Mutex
	conns        []net.Conn
	cutAt        []int64 // values of moved
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	r := &rig{t: t, data: t.TempDir()}
	url, stop, err := serve(r.data)
	must(t, err)
	t.Cleanup(func() { must(t, stop()) })
	r.url = url
	r.Client = r.connect(url, client.Options{})
	return r
}

func (r *rig) connect(url string, opts client.Options) *client.Client {
	opts.Token = token
	opts.HTTPClient = &http.Client{Transport: &http.Transport{DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		r.dials.Add(1)
		r.mu.Lock()
		defer r.mu.Unlock()
		r.conns = append(r.conns, conn)
		return watchedConn{conn, r}, nil
	}}}
	c, err := client.New(url, opts)
	must(r.t, err)
	r.t.Cleanup(func() { must(r.t, c.Close()) })
	return c
}

// cut closes every connection.
func (r *rig) cut() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, conn := range r.conns {
		_ = conn.Close()
	}
}

// cutAfter has the connections cut once each of these numbers of further bytes has passed.
func (r *rig) cutAfter(counts ...int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, n := range counts {
		r.cutAt = append(r.cutAt, r.moved.Load()+n)
	}
	r.t.Cleanup(func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if len(r.cutAt) > 0 {
			r.t.Errorf("%d cuts never happened", len(r.cutAt))
		}
	})
}

func (r *rig) count(n int) {
	r.mu.Lock()
	moved := r.moved.Add(int64(n))
	due := len(r.cutAt) > 0 && moved >= r.cutAt[0]
	if due {
		r.cutAt = r.cutAt[1:]
	}
	r.mu.Unlock()
	if due {
		r.cut()
	}
}

type watchedConn struct {
	net.Conn
	rig *rig
}

func (c watchedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.rig.count(n)
	return n, err
}

func (c watchedConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	c.rig.count(n)
	return n, err
}

func (r *rig) store(name string, data []byte) control.File {
	r.t.Helper()
	result, err := r.Put(r.t.Context(), bytes.NewReader(data), name, client.PutOptions{})
	must(r.t, err)
	return result.File
}

func (r *rig) wantStored(name string, data []byte) {
	r.t.Helper()
	var got bytes.Buffer
	_, err := r.Get(r.t.Context(), named(name), &got, client.GetOptions{})
	if err != nil || !bytes.Equal(got.Bytes(), data) {
		r.t.Fatalf("%s has %d bytes (%v), want %d others", name, got.Len(), err, len(data))
	}
}

func (r *rig) transfers() (all []control.Transfer) {
	r.t.Helper()
	for transfer, err := range r.Transfers(r.t.Context(), client.TransfersOptions{}) {
		must(r.t, err)
		all = append(all, transfer)
	}
	return all
}

func (r *rig) open(name string) *client.Reader {
	r.t.Helper()
	reader, err := r.Open(r.t.Context(), named(name), client.OpenOptions{})
	must(r.t, err)
	r.t.Cleanup(func() { must(r.t, reader.Close()) })
	return reader
}

// flip changes one byte of the only file that matches pattern.
func flip(t *testing.T, pattern string, offset int64) {
	t.Helper()
	f, err := os.OpenFile(only(t, pattern), os.O_RDWR, 0)
	must(t, err)
	defer f.Close()
	b := make([]byte, 1)
	_, err = f.ReadAt(b, offset)
	must(t, err)
	_, err = f.WriteAt([]byte{^b[0]}, offset)
	must(t, err)
}

func only(t *testing.T, pattern string) string {
	t.Helper()
	paths, err := filepath.Glob(pattern)
	if len(paths) != 1 {
		t.Fatalf("%s matches %q, %v", pattern, paths, err)
	}
	return paths[0]
}

func (r *rig) damage(offset int64) { flip(r.t, filepath.Join(r.data, "objects", "*", "*"), offset) }

// stopAt returns a context that ends once the progress function has seen n bytes move.
func stopAt(t *testing.T, n int64) (context.Context, func(client.Progress)) {
	ctx, cancel := context.WithCancel(t.Context())
	t.Cleanup(cancel)
	return ctx, func(p client.Progress) {
		if p.Transferred >= n {
			cancel()
		}
	}
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }
