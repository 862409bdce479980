// Package web serves the browser page, which `make web` builds from src into dist.
package web

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"embed"
	"fmt"
	"html/template"
	"io/fs"
	"net/http"
	"path"
	"strings"
	"sync"
	"time"
)

// Policy is the content security policy of every page: nothing inline, and nothing from another origin.
const Policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; font-src 'self'; connect-src 'self'; " +
	"worker-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

// A worker has the policy of its own script. This one hashes in WebAssembly.
const workerPolicy = "default-src 'none'; script-src 'self' 'wasm-unsafe-eval'; connect-src 'self'; worker-src 'self'"

//go:embed dist
var dist embed.FS

//go:embed dist/assets/icons.svg
var icons string

// Icons returns the symbols that a page includes once, and then uses by their ids.
func Icons() template.HTML { return template.HTML(icons) }

// The system's table of types is not used, since on Windows it may call a script plain text.
var types = map[string]string{
	".html": "text/html; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".css": "text/css; charset=utf-8",
	".txt": "text/plain; charset=utf-8", ".svg": "image/svg+xml", ".woff2": "font/woff2",
}

// Routes returns the handler for each of the page's paths: "/", and those under "/assets/".
func Routes() map[string]http.HandlerFunc {
	routes := map[string]http.HandlerFunc{"/": serve("dist/index.html")}
	assets, _ := fs.Glob(dist, "dist/assets/*") // the pattern is well formed
	for _, name := range assets {
		routes[strings.TrimPrefix(name, "dist")] = serve(name)
	}
	return routes
}

type asset struct {
	plain, gzipped []byte
	version        string
}

func load(name string) asset {
	plain, _ := dist.ReadFile(name) // the name is one of dist's own
	var gzipped bytes.Buffer
	compressor := gzip.NewWriter(&gzipped)
	_, _ = compressor.Write(plain) // a buffer takes everything
	_ = compressor.Close()
	return asset{plain: plain, gzipped: gzipped.Bytes(), version: fmt.Sprintf("%.12x", sha256.Sum256(plain))}
}

func serve(name string) http.HandlerFunc {
	loaded := sync.OnceValue(func() asset { return load(name) })
	policy := Policy
	if path.Base(name) == "worker.js" {
		policy = workerPolicy
	}
	return func(w http.ResponseWriter, r *http.Request) {
		a, h := loaded(), w.Header()
		body, version := a.plain, a.version
		if strings.Contains(r.Header.Get("Accept-Encoding"), "gzip") && len(a.gzipped) < len(a.plain)*9/10 {
			body, version = a.gzipped, version+"-gzip"
			h.Set("Content-Encoding", "gzip")
		}
		h.Add("Vary", "Accept-Encoding")
		h.Set("Content-Type", types[path.Ext(name)])
		h.Set("Content-Security-Policy", policy)
		h.Set("Cache-Control", "no-cache") // names stay the same from one release to the next
		h.Set("ETag", `"`+version+`"`)
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(body))
	}
}
