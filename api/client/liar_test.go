package client_test

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
)

// through returns a Client whose server is the rig's, but for what change does to its frames.
// Its listings come in pages of 100.
func (r *rig) through(opts client.Options, change func(*camp.Frame)) *client.Client {
	relay := func(from, to *websocket.Conn, change func(*camp.Frame)) {
		defer func() { _ = to.CloseNow() }()
		from.SetReadLimit(-1)
		for {
			kind, data, err := from.Read(context.Background())
			if err != nil {
				return
			}
			f, _ := camp.ParseFrame(data)
			change(&f)
			data, _ = f.AppendBinary(nil)
			if to.Write(context.Background(), kind, data) != nil {
				return
			}
		}
	}
	protocols := []string{camp.Subprotocol}
	liar := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		back, _, err := websocket.Dial(req.Context(), r.url+req.URL.RequestURI(), &websocket.DialOptions{ //nolint:bodyclose // Dial closes it
			Subprotocols: protocols, HTTPHeader: http.Header{"Authorization": {"Bearer " + token}, control.KeyHeader: {req.Header.Get(control.KeyHeader)}},
		})
		if err != nil {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		front, err := websocket.Accept(w, req, &websocket.AcceptOptions{Subprotocols: protocols})
		if err != nil {
			_ = back.CloseNow()
			return
		}
		go relay(front, back, func(f *camp.Frame) {
			f.Payload = bytes.Replace(f.Payload, []byte(`"op":"list"`), []byte(`"op":"list","limit":100`), 1)
		})
		relay(back, front, change)
	}))
	r.t.Cleanup(liar.Close)
	return r.connect(liar.URL, opts)
}

// replacing rewrites the server's messages.
func replacing(pattern, with string) func(*camp.Frame) {
	re := regexp.MustCompile(pattern)
	return func(f *camp.Frame) {
		if f.Type == camp.TypeUTF8Data {
			f.Payload = re.ReplaceAll(f.Payload, []byte(with))
		}
	}
}

func firstError[T any](items func(func(T, error) bool)) error {
	for _, err := range items {
		if err != nil {
			return err
		}
	}
	return nil
}

func TestInvalidNamesFromTheServerAreRefused(t *testing.T) {
	r := newRig(t)
	ctx := t.Context()
	for _, name := range []string{"../up", "/root", "esc\x1b[2J"} {
		r.store("a", []byte("a"))
		_, err := r.open("a").ReadAt(make([]byte, 1), 0) // makes a transfer
		must(t, err)
		quoted, _ := json.Marshal(name)
		c := r.through(client.Options{}, replacing(`"name":"a"`, `"name":`+string(quoted)))
		_, statErr := c.Stat(ctx, named("a"))
		_, getErr := c.GetFile(ctx, named("a"), filepath.Join(t.TempDir(), "copy"), client.GetOptions{})
		_, putErr := c.PutFile(ctx, tempFile(t, nil), "a", client.PutOptions{})
		listErr, transfersErr := firstError(c.List(ctx, client.ListOptions{})), firstError(c.Transfers(ctx, client.TransfersOptions{}))
		_, removeErr := c.Remove(ctx, named("a"))
		for _, err := range []error{statErr, getErr, putErr, listErr, transfersErr, removeErr} {
			wantCode(t, err, control.CodeInvalidName)
		}
	}
}

func TestLiesAboutContentAreRefused(t *testing.T) {
	r := newRig(t)
	data := noise[:2*mib]
	r.store("a", data)
	wrong := digest([]byte("something else"))
	chunks := func(change func(*camp.Frame)) func(*camp.Frame) {
		return func(f *camp.Frame) {
			if f.Type == camp.TypeTxChunk {
				change(f)
			}
		}
	}
	flipped := chunks(func(f *camp.Frame) { f.Payload[0]++ })
	both := func(a, b func(*camp.Frame)) func(*camp.Frame) { return func(f *camp.Frame) { a(f); b(f) } }
	for name, lie := range map[string]func(*camp.Frame){
		"digest":           replacing(digest(data), wrong),
		"no digest":        replacing(digest(data), "none"),
		"negative size":    replacing(`"size":\d+`, `"size":-5`),
		"smaller size":     replacing(`"size":\d+`, `"size":5`),
		"no size":          replacing(`"size":\d+`, `"size":0`),
		"bytes":            flipped,
		"bytes and hashes": both(flipped, replacing(`"hashes":\["\w+"`, `"hashes":["`+wrong+`"`)),
		"no hashes":        both(flipped, replacing(`"hashes":\[.*\]`, `"hashes":[]`)),
		"offsets":          chunks(func(f *camp.Frame) { f.Offset = 0 }),
		"not JSON":         replacing(`^\{`, "<"),
	} {
		t.Run(name, func(t *testing.T) {
			c := r.through(client.Options{RetryFor: -1}, lie)
			var got bytes.Buffer
			if _, err := c.Get(t.Context(), named("a"), &got, client.GetOptions{}); err == nil || got.Len() > 0 {
				t.Errorf("Get wrote %d bytes, %v", got.Len(), err)
			}
			if reader, err := c.Open(t.Context(), named("a"), client.OpenOptions{}); err == nil {
				if n, err := reader.ReadAt(make([]byte, 1), 0); n > 0 || err == io.EOF { //nolint:errorlint // only a bare EOF is a clean end
					t.Errorf("a Reader read %d bytes, %v", n, err)
				}
				must(t, reader.Close())
			}
			path := filepath.Join(t.TempDir(), "copy")
			if _, err := c.GetFile(t.Context(), named("a"), path, client.GetOptions{}); err == nil {
				t.Error("GetFile succeeded")
			}
			_, err := os.Stat(path)
			wantIs(t, err, fs.ErrNotExist)
		})
	}
}

func TestLiesAboutALiveStreamAreRefused(t *testing.T) {
	r := newRig(t)
	data := noise[:100_000]
	for name, lie := range map[string]func(*camp.Frame){
		"digest": replacing(digest(data), digest(nil)),
		"size":   replacing(`"size":100000`, `"size":100001`),
	} {
		t.Run(name, func(t *testing.T) {
			ctx, cancel := context.WithCancel(t.Context())
			offered, sent := make(chan control.Offer, 1), make(chan error)
			go func() {
				_, err := r.Send(ctx, bytes.NewReader(data), "a", client.SendOptions{OnOffer: func(o control.Offer) { offered <- o }})
				close(offered)
				sent <- err
			}()
			_, err := r.through(client.Options{RetryFor: -1}, lie).Receive(ctx, (<-offered).Code, io.Discard, client.ReceiveOptions{})
			cancel()
			wantIs(t, <-sent, context.Canceled)
			wantCode(t, err, control.CodeDigestMismatch)
		})
	}
}

func TestUploadStoredAsSomethingElseFails(t *testing.T) {
	r := newRig(t)
	for _, size := range []int{10, 100_000} {
		data := noise[:size]
		c := r.through(client.Options{}, replacing(digest(data), digest(noise[:1])))
		_, fileErr := c.PutFile(t.Context(), tempFile(t, data), "a", client.PutOptions{})
		_, streamErr := c.Put(t.Context(), bytes.NewReader(data), "b", client.PutOptions{})
		if fileErr == nil || streamErr == nil {
			t.Errorf("size %d: PutFile gives %v and Put %v", size, fileErr, streamErr)
		}
	}
}

func TestServersThatGetNowhere(t *testing.T) {
	r := newRig(t)
	t.Run("one page for ever", func(t *testing.T) {
		c := r.through(client.Options{}, replacing(`"files":`, `"cursor":"x","files":`))
		if firstError(c.List(t.Context(), client.ListOptions{})) == nil {
			t.Error("List succeeded")
		}
	})
	t.Run("always unavailable", func(t *testing.T) {
		retries := 0
		c := r.through(client.Options{RetryFor: 200 * time.Millisecond, OnRetry: func(error, time.Duration) { retries++ }},
			replacing(`"result":.*`, `"error":{"code":"unavailable","message":"away","retry":true}}`))
		_, err := c.Whoami(t.Context())
		wantCode(t, err, control.CodeUnavailable)
		if retries == 0 || !strings.Contains(err.Error(), "gave up") {
			t.Errorf("after %d retries: %v", retries, err)
		}
	})
	t.Run("CAMP but not Haul", func(t *testing.T) {
		other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			if s, err := new(camp.Upgrader).Upgrade(w, req); err == nil {
				_ = s.Run(camp.Handler{})
			}
		}))
		defer other.Close()
		c, err := client.New(other.URL, client.Options{})
		must(t, err)
		defer c.Close()
		_, err = c.Whoami(t.Context())
		wantCode(t, err, camp.CodeUnsupported)
	})
}
