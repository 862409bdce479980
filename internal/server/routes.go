package server

import (
	"context"
	"io"
	"net/http"
	"strings"

	"github.com/go-chi/chi/v5"

	"github.com/haul/haul/api"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/channel"
	"github.com/haul/haul/internal/server/campdoor"
	"github.com/haul/haul/internal/server/gateway"
	"github.com/haul/haul/internal/server/httpdoor"
	"github.com/haul/haul/internal/server/livedoor"
	"github.com/haul/haul/internal/server/ops"
	"github.com/haul/haul/internal/server/problem"
	"github.com/haul/haul/internal/server/tusdoor"
	"github.com/haul/haul/web"
)

func (s *Server) routes(config Config) chi.Router {
	metrics := s.newMetrics()
	r := chi.NewRouter()
	r.Use(s.deadlines, linger, s.observe(metrics), s.admit, s.site.CORS)
	r.NotFound(func(w http.ResponseWriter, _ *http.Request) {
		problem.Write(w, control.Errorf(control.CodeNotFound, "this Haul server has nothing at that address"))
	})
	r.MethodNotAllowed(func(w http.ResponseWriter, req *http.Request) {
		var allowed []string
		for _, method := range []string{"GET", "HEAD", "POST", "PUT", "DELETE"} {
			if r.Match(chi.NewRouteContext(), method, req.URL.Path) {
				allowed = append(allowed, method)
			}
		}
		w.Header().Set("Allow", strings.Join(allowed, ", "))
		problem.WriteStatus(w, http.StatusMethodNotAllowed,
			control.Errorf(control.CodeInvalidRequest, "this address takes %s, not %.20s", w.Header().Get("Allow"), req.Method))
	})
	read := func(pattern string, h http.HandlerFunc) {
		r.Get(pattern, h)
		r.Head(pattern, h)
	}

	env := gateway.Env{
		Gate: s.gate, Site: s.site, Log: s.log, Sessions: s.sessions, Channels: channel.NewHub(s.data.catalog, s.limits.Channels),
		JSON: ops.JSONLimits{Size: s.limits.JSONSize, Depth: s.limits.JSONDepth}, Limits: config.Sessions,
	}
	camp := campdoor.New(env)
	r.Get("/camp", camp.ServeHTTP)
	r.Get("/camp/", camp.ServeHTTP)
	for _, name := range config.Gateways {
		gateways[name](r, env)
	}
	livedoor.Mount(r, env)
	httpdoor.Mount(r, s.gate, s.site)
	tusdoor.Mount(r, s.gate, s.site)
	for path, serve := range web.Routes() {
		read(path, serve)
	}
	read("/healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok\n") })
	read("/readyz", s.ready)
	read("/api/openapi.yaml", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/yaml")
		_, _ = io.WriteString(w, api.OpenAPI())
	})
	r.Get("/metrics", s.site.Guard(s.gate, metrics.serve))
	r.Get("/api/v1/catalog", s.site.Guard(s.gate, serveCatalog(config)))
	return r
}

// admit keeps the data folder open for the length of a request, and sets the headers of every response.
func (s *Server) admit(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Referrer-Policy", "no-referrer") // a link's secret is in its address
		s.requests.RLock()
		defer s.requests.RUnlock()
		if s.stopping.Load() && r.URL.Path != "/healthz" {
			w.Header().Set("Connection", "close")
			problem.Write(w, s.gate.Explain(context.Canceled))
			return
		}
		defer s.occupancy.leave()
		if err := s.occupancy.enter(s.sessions.Count(), s.limits.Connections); err != nil && r.URL.Path != "/healthz" {
			w.Header().Set("Connection", "close")
			problem.Write(w, err)
			return
		}
		next.ServeHTTP(w, r)
	})
}

// ready says whether the catalog answers. A server that is stopping has refused the request before.
func (s *Server) ready(w http.ResponseWriter, r *http.Request) {
	if _, err := s.gate.HasAdmin(r.Context()); err != nil {
		problem.Write(w, s.gate.Explain(err))
		return
	}
	_, _ = io.WriteString(w, "ready\n")
}
