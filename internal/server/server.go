// Package server puts a Haul server together: its data folder, its engine and its doors.
package server

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/server/campdoor"
	"github.com/haul/haul/internal/server/problem"
	"github.com/haul/haul/internal/transfer"
	"github.com/haul/haul/storage/s3"
)

// stopTimeout is how long a stopping server waits for storage to take what has arrived.
const stopTimeout = 10 * time.Second

// Config describes a server.
type Config struct {
	// Data is the folder of the catalog and of disk storage.
	Data string
	// S3, if its URL is set, is where content goes instead of the data folder.
	S3 s3.Config
	// AdminToken, if set, becomes the secret of the first token.
	AdminToken string
	Engine     transfer.Config
	Sessions   camp.Options
	Log        *slog.Logger
}

// A Server is ready to serve from its data folder.
type Server struct {
	// NewAdminToken is set if this start made the first token.
	NewAdminToken string

	log    *slog.Logger
	data   *dataFolder
	engine *transfer.Engine
	camp   *campdoor.Door
}

// Open opens the data folder. The Server must be closed.
func Open(ctx context.Context, config Config) (*Server, error) {
	data, err := openData(ctx, config)
	if err != nil {
		return nil, err
	}
	s := &Server{log: config.Log, data: data, engine: transfer.New(data.catalog, data.storage, config.Log, config.Engine)}
	gate := access.New(data.catalog, s.engine)
	s.camp = campdoor.New(gate, config.Log, config.Sessions)
	if s.NewAdminToken, err = setUpAdmin(ctx, gate, config); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Handler returns the server's routes.
func (s *Server) Handler() http.Handler {
	r := chi.NewRouter()
	r.NotFound(func(w http.ResponseWriter, _ *http.Request) {
		problem.Write(w, control.Errorf(control.CodeNotFound, "this Haul server has nothing at that address"))
	})
	r.Get("/camp", s.camp.ServeHTTP)
	r.Get("/camp/", s.camp.ServeHTTP)
	healthy := func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok\n") }
	r.Get("/healthz", healthy)
	r.Head("/healthz", healthy)
	return r
}

// Serve answers connections until ctx ends. Sessions go on until Close.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	web := &http.Server{
		Handler:           s.Handler(),
		ReadHeaderTimeout: 30 * time.Second,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
	}
	defer context.AfterFunc(ctx, func() { _ = web.Close() })()
	if err := web.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// Close says BYE to every session, makes what has arrived durable, and closes the data folder.
func (s *Server) Close() error {
	impatient := time.AfterFunc(stopTimeout, s.engine.Close)
	defer impatient.Stop()
	s.camp.Close()
	s.engine.Close()
	return s.data.close()
}
