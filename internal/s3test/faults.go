package s3test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"
)

// A Fault answers a request in its own way. It may pass it on to the server.
type Fault func(w http.ResponseWriter, r *http.Request, server http.Handler)

// Refuse answers with an S3 error, whose status may be 200. The server sees nothing.
func Refuse(status int, code string) Fault {
	return func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		_, _ = io.Copy(io.Discard, r.Body)
		w.Header().Set("Content-Type", "application/xml")
		w.WriteHeader(status)
		_, _ = fmt.Fprintf(w, `<?xml version="1.0" encoding="UTF-8"?><Error><Code>%s</Code><Message>refused by the test</Message></Error>`, code)
	}
}

// Reset resets the connection halfway through the request's body. The server sees nothing.
func Reset(w http.ResponseWriter, r *http.Request, _ http.Handler) {
	_, _ = io.CopyN(io.Discard, r.Body, r.ContentLength/2)
	if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
		_ = conn.(*net.TCPConn).SetLinger(0)
		_ = conn.Close()
	}
}

// LoseReply lets the server do what is asked, and then resets the connection.
func LoseReply(w http.ResponseWriter, r *http.Request, server http.Handler) {
	server.ServeHTTP(httptest.NewRecorder(), r)
	Reset(w, r, server)
}

// Stall takes the request, and says nothing until the client gives up. The server sees nothing.
func Stall(_ http.ResponseWriter, r *http.Request, _ http.Handler) {
	_, _ = io.Copy(io.Discard, r.Body)
	<-r.Context().Done()
	panic(http.ErrAbortHandler)
}

// CutReply ends the connection after n bytes of the reply's body.
func CutReply(n int) Fault { return breakReply(n, func(*http.Request) {}) }

// StallReply sends n bytes of the reply's body, and then nothing until the client gives up.
func StallReply(n int) Fault { return breakReply(n, func(r *http.Request) { <-r.Context().Done() }) }

func breakReply(n int, wait func(*http.Request)) Fault {
	return func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		reply := httptest.NewRecorder()
		server.ServeHTTP(reply, r)
		maps.Copy(w.Header(), reply.Header())
		w.WriteHeader(reply.Code)
		_, _ = w.Write(reply.Body.Next(n))
		_ = http.NewResponseController(w).Flush()
		wait(r)
		panic(http.ErrAbortHandler)
	}
}

// A Gate holds requests that have arrived in full. They take effect when it opens,
// even if their client has left, as on a service that is slow.
type Gate struct {
	t               testing.TB
	arrived, passed chan struct{}
	opened          chan struct{}
}

// NewGate returns a closed Gate. Its method Hold is the Fault.
func NewGate(t testing.TB) *Gate {
	const most = 1 << 20
	return &Gate{t: t, arrived: make(chan struct{}, most), passed: make(chan struct{}, most), opened: make(chan struct{})}
}

// Hold is a Fault.
func (g *Gate) Hold(w http.ResponseWriter, r *http.Request, server http.Handler) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	g.arrived <- struct{}{}
	select {
	case <-g.opened:
	case <-g.t.Context().Done():
		panic(http.ErrAbortHandler)
	}
	defer func() { g.passed <- struct{}{} }()
	ctx, cancel := context.WithCancel(context.WithoutCancel(r.Context()))
	defer cancel()
	r = r.WithContext(ctx)
	r.Body = io.NopCloser(bytes.NewReader(body))
	server.ServeHTTP(w, r)
}

// Open lets the requests through, and all later ones.
func (g *Gate) Open() { close(g.opened) }

// AwaitArrived waits for n more requests to reach the gate.
func (g *Gate) AwaitArrived(n int) {
	g.t.Helper()
	g.await(n, g.arrived)
}

// AwaitPassed waits for n more requests to have taken effect.
func (g *Gate) AwaitPassed(n int) {
	g.t.Helper()
	g.await(n, g.passed)
}

func (g *Gate) await(n int, events chan struct{}) {
	g.t.Helper()
	for i := range n {
		select {
		case <-events:
		case <-time.After(patience):
			g.t.Fatalf("the gate saw %d of %d requests", i, n)
		}
	}
}

// The faults below are rules that some services have. Set them for [Any] request.

// NoChecksums refuses the checksum headers and trailers that the SDK adds by default.
func NoChecksums(w http.ResponseWriter, r *http.Request, server http.Handler) {
	for name := range r.Header {
		if name == "X-Amz-Trailer" || strings.HasPrefix(name, "X-Amz-") && strings.Contains(name, "Checksum") {
			Refuse(http.StatusBadRequest, "InvalidArgument")(w, r, server)
			return
		}
	}
	server.ServeHTTP(w, r)
}

// MaxParts refuses part numbers above limit.
func MaxParts(limit int) Fault {
	return func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if Describe(r).Part > limit {
			Refuse(http.StatusBadRequest, "InvalidArgument")(w, r, server)
			return
		}
		server.ServeHTTP(w, r)
	}
}

// EqualParts refuses to complete an upload unless all of its parts have one size,
// but for the last, which may be shorter.
func EqualParts() Fault {
	var mu sync.Mutex
	sizes := map[Request]int64{} // by upload and part number
	allows := func(request Request, list []byte) bool {
		mu.Lock()
		defer mu.Unlock()
		if request.Op == UploadPart {
			sizes[Request{UploadID: request.UploadID, Part: request.Part}] = request.Size
		}
		size := func(part int) int64 { return sizes[Request{UploadID: request.UploadID, Part: part}] }
		for part := bytes.Count(list, []byte("<Part>")); part > 1; part-- {
			if size(part) == 0 || size(part) > size(1) || size(part-1) != size(1) {
				return false
			}
		}
		return true
	}
	return func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		request, list := Describe(r), []byte(nil)
		if request.Op == Complete {
			list, _ = io.ReadAll(r.Body) // the server refuses a list that is cut short
			r.Body = io.NopCloser(bytes.NewReader(list))
		}
		if !allows(request, list) {
			Refuse(http.StatusBadRequest, "InvalidPart")(w, r, server)
			return
		}
		server.ServeHTTP(w, r)
	}
}
