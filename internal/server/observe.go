package server

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/version"
	"github.com/haul/haul/storage"
)

type metrics struct {
	requests *prometheus.CounterVec
	handler  http.Handler
}

func (s *Server) newMetrics() *metrics {
	registry := prometheus.NewRegistry()
	counter := func(name, help string, read func() int64) {
		registry.MustRegister(prometheus.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help}, func() float64 { return float64(read()) }))
	}
	gauge := func(name, help string, labels prometheus.Labels, read func() int64) {
		registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help, ConstLabels: labels}, func() float64 { return float64(read()) }))
	}
	counter("haul_received_bytes_total", "Bytes of content received.", func() int64 { return s.engine.Counts().Received })
	counter("haul_sent_bytes_total", "Bytes of content sent.", func() int64 { return s.engine.Counts().Sent })
	counter("haul_stored_files_total", "Files stored.", func() int64 { return s.engine.Counts().Stored })
	counter("haul_auth_failures_total", "Attempts with a wrong secret or password.", s.gate.Failures)
	counter("haul_webhook_failures_total", "Attempts to deliver a webhook that failed.", s.webhooks.Failures)
	gauge("haul_sessions", "Open WebSocket sessions.", nil, s.sessions.Count)
	gauge("haul_build_info", "Always 1, with the version as a label.", prometheus.Labels{"version": version.String()}, func() int64 { return 1 })
	if disk, ok := s.data.storage.(storage.Bounded); ok {
		gauge("haul_disk_free_bytes", "Free space on the storage's disk.", nil, func() int64 {
			free, _ := disk.Free() // a disk that does not answer has no room either
			return free
		})
	}
	m := &metrics{
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{Name: "haul_http_requests_total", Help: "HTTP requests."}, []string{"route", "method", "status"}),
		handler:  promhttp.HandlerFor(registry, promhttp.HandlerOpts{}),
	}
	registry.MustRegister(m.requests, totals{s.data.catalog}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

func (m *metrics) serve(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	err := c.NeedWhole(control.ScopeRead)
	if err == nil {
		m.handler.ServeHTTP(w, r)
	}
	return err
}

// totals collects what the catalog counts, with one query.
type totals struct{ catalog *catalog.Catalog }

var totalNames = []*prometheus.Desc{
	prometheus.NewDesc("haul_files", "Stored files, counting every version.", nil, nil),
	prometheus.NewDesc("haul_file_bytes", "The sum of their sizes.", nil, nil),
	prometheus.NewDesc("haul_unfinished_transfers", "Uploads and downloads that can be resumed.", nil, nil),
}

func (totals) Describe(out chan<- *prometheus.Desc) {
	for _, name := range totalNames {
		out <- name
	}
}

func (t totals) Collect(out chan<- prometheus.Metric) {
	files, bytes, transfers, err := t.catalog.Totals(context.Background())
	for i, value := range []int64{files, bytes, transfers} {
		if err != nil {
			out <- prometheus.NewInvalidMetric(totalNames[i], err)
		} else {
			out <- prometheus.MustNewConstMetric(totalNames[i], prometheus.GaugeValue, float64(value))
		}
	}
}

// observe counts and logs each request by its route's pattern, since a path or a query may hold a secret.
func (s *Server) observe(m *metrics) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			began, recorder := time.Now(), middleware.NewWrapResponseWriter(w, r.ProtoMajor)
			defer func() {
				route, method, status := cmp.Or(chi.RouteContext(r.Context()).RoutePattern(), "none"), r.Method, cmp.Or(recorder.Status(), http.StatusOK)
				if !slices.Contains([]string{"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}, method) {
					method = "other"
				}
				m.requests.WithLabelValues(route, method, strconv.Itoa(status)).Inc()
				level := slog.LevelInfo
				if status < 400 && slices.Contains([]string{"/healthz", "/readyz", "/metrics"}, route) {
					level = slog.LevelDebug
				}
				s.log.Log(r.Context(), level, "request", "method", method, "route", route, "status", status,
					"bytes", recorder.BytesWritten(), "ms", time.Since(began).Milliseconds(), "client", s.site.Client(r))
			}()
			next.ServeHTTP(recorder, r)
		})
	}
}
