package s3test

import (
	"context"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// An Op is a kind of request.
type Op string

// The requests that Haul makes. Any matches them all.
const (
	Any          Op = ""
	GetObject    Op = "GetObject"
	HeadObject   Op = "HeadObject"
	PutObject    Op = "PutObject"
	DeleteObject Op = "DeleteObject"
	ListObjects  Op = "ListObjects"
	Create       Op = "CreateMultipartUpload"
	UploadPart   Op = "UploadPart"
	ListParts    Op = "ListParts"
	Complete     Op = "CompleteMultipartUpload"
	Abort        Op = "AbortMultipartUpload"
	ListUploads  Op = "ListMultipartUploads"
)

// A Request is what a Front notes of one.
type Request struct {
	Op       Op
	Key      string
	UploadID string
	Part     int
	// Size is the length of the request's body.
	Size  int64
	Range string
}

// Describe says what r asks for.
func Describe(r *http.Request) Request {
	query := r.URL.Query()
	request := Request{UploadID: query.Get("uploadId"), Size: r.ContentLength, Range: r.Header.Get("Range")}
	_, request.Key, _ = strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
	request.Part, _ = strconv.Atoi(query.Get("partNumber"))
	ops := map[string]Op{http.MethodGet: GetObject, http.MethodHead: HeadObject, http.MethodPut: PutObject, http.MethodDelete: DeleteObject}
	switch {
	case query.Has("uploadId"):
		ops = map[string]Op{http.MethodGet: ListParts, http.MethodPut: UploadPart, http.MethodPost: Complete, http.MethodDelete: Abort}
	case query.Has("uploads"):
		ops = map[string]Op{http.MethodGet: ListUploads, http.MethodPost: Create}
	case request.Key == "":
		ops = map[string]Op{http.MethodGet: ListObjects}
	}
	request.Op = ops[r.Method]
	return request
}

// A Front stands before the S3 server. It notes every request, and passes it on unless a [Fault] steps in.
type Front struct {
	// Endpoint is the front's address.
	Endpoint string

	proxy http.Handler

	mu       sync.Mutex
	requests []Request
	rules    []*rule
}

type rule struct {
	op    Op
	left  int // negative for no end
	fault Fault
}

// NewFront starts a Front. A fault that was set to strike and never did fails the test.
func (b *Bucket) NewFront() *Front {
	target, err := url.Parse(b.Endpoint)
	must(b.t, err)
	transport := &http.Transport{MaxIdleConnsPerHost: 64, DisableCompression: true}
	f := &Front{proxy: &httputil.ReverseProxy{
		// The Host header stays, because the signature covers it.
		Rewrite: func(r *httputil.ProxyRequest) {
			r.Out.URL.Scheme, r.Out.URL.Host = target.Scheme, target.Host
			r.Out.Header.Del("Expect")
		},
		Transport: transport,
		ErrorLog:  log.New(io.Discard, "", 0),
	}}
	web := httptest.NewUnstartedServer(http.HandlerFunc(f.serve))
	web.Config.BaseContext = func(net.Listener) context.Context { return b.t.Context() }
	web.Start()
	f.Endpoint = web.URL
	b.t.Cleanup(func() {
		web.CloseClientConnections()
		web.Close()
		transport.CloseIdleConnections()
		for _, r := range f.rules {
			if r.left > 0 && !b.t.Failed() {
				b.t.Errorf("a fault was still waiting for %d requests of the kind %q", r.left, r.op)
			}
		}
	})
	return f
}

// Next makes fault strike the next n requests of a kind that no earlier Next is waiting for.
func (f *Front) Next(n int, op Op, fault Fault) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.rules = append(f.rules, &rule{op, n, fault})
}

// Always makes fault strike every request of a kind, until the test calls lift.
func (f *Front) Always(op Op, fault Fault) (lift func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	r := &rule{op, -1, fault}
	f.rules = append(f.rules, r)
	return func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		r.left = 0
	}
}

func (f *Front) serve(w http.ResponseWriter, r *http.Request) {
	request, handler, struck := Describe(r), f.proxy, false
	f.mu.Lock()
	f.requests = append(f.requests, request)
	for _, rule := range f.rules {
		if rule.op != Any && rule.op != request.Op || rule.left == 0 || rule.left > 0 && struck {
			continue
		}
		if rule.left > 0 {
			rule.left, struck = rule.left-1, true
		}
		next := handler
		handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { rule.fault(w, r, next) })
	}
	f.mu.Unlock()
	handler.ServeHTTP(w, r)
}

// Requests returns the requests of a kind since the start or the last Forget, in the order of their arrival.
func (f *Front) Requests(op Op) []Request {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(f.requests), func(r Request) bool { return op != Any && r.Op != op })
}

// Count returns the length of Requests.
func (f *Front) Count(op Op) int { return len(f.Requests(op)) }

// Forget forgets the requests so far.
func (f *Front) Forget() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.requests = nil
}
