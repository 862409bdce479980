// Package server puts a Haul server together: its data folder, its engine and its doors.
package server

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/server/sessions"
	"github.com/haul/haul/internal/server/site"
	"github.com/haul/haul/internal/socket"
	"github.com/haul/haul/internal/transfer"
	"github.com/haul/haul/internal/webhook"
	"github.com/haul/haul/storage/s3"
)

// The usual Config.Drain for one server, and for one of several.
const (
	DefaultDrain       = time.Second
	DefaultSharedDrain = 10 * time.Second
)

// stopTimeout is how long a stopping server waits for storage to take what has arrived.
const stopTimeout = 10 * time.Second

// Config describes a server.
type Config struct {
	// Data is the folder of the catalog and of disk storage.
	Data string
	// Database, if set, is the URL of a PostgreSQL database that holds the catalog instead. It needs S3.
	Database string
	// S3, if its URL is set, is where content goes instead of the data folder.
	S3 s3.Config
	// AdminToken, if set, becomes the secret of the first token.
	AdminToken string
	// TLSCert and TLSKey, if set, are PEM files. They are read again when they change.
	TLSCert, TLSKey string
	// Gateways are those to turn on, as ParseGateways returns them.
	Gateways []string
	// Drain is how long a stopping server lets requests and sessions run on.
	Drain time.Duration

	Limits   Limits
	Site     site.Config
	Webhooks webhook.Config
	Engine   transfer.Config
	Sessions camp.Options
	Log      *slog.Logger
}

// A Server is ready to serve from its data folder.
type Server struct {
	// NewAdminToken is set if this start made the first token.
	NewAdminToken string

	drain    time.Duration
	log      *slog.Logger
	limits   Limits
	site     *site.Site
	tls      *tls.Config // nil for plain HTTP
	data     *dataFolder
	engine   *transfer.Engine
	gate     *access.Gate
	sessions *sessions.Set
	webhooks *webhook.Sender
	handler  http.Handler

	following     sync.WaitGroup
	stopFollowing context.CancelFunc

	occupancy occupancy
	stopping  atomic.Bool
	requests  sync.RWMutex // each request holds it for reading, and Close waits by taking it
}

// Open opens the data folder. The Server must be closed.
func Open(ctx context.Context, config Config) (s *Server, err error) {
	config = config.withLimits()
	s = &Server{log: config.Log, limits: config.Limits, drain: config.Drain, sessions: sessions.New()}
	if s.site, err = site.New(config.Site); err != nil {
		return nil, err
	}
	if s.tls, err = newTLSConfig(config); err != nil {
		return nil, err
	}
	if s.data, err = openData(ctx, config); err != nil {
		return nil, err
	}
	err = s.data.catalog.Alone(ctx, func() (err error) {
		s.webhooks, err = webhook.Start(ctx, s.data.catalog, s.log, config.Webhooks)
		return err
	})
	if err != nil {
		return nil, errors.Join(err, s.data.close())
	}
	s.engine = transfer.New(s.data.catalog, s.data.storage, s.log, config.Engine)
	s.gate = access.New(s.data.catalog, s.engine, s.log, s.limits.Page)
	s.handler = site.WithStallTimeout(s.site.StripPath(s.routes(config)), s.limits.Stall)
	following, stop := context.WithCancel(context.Background())
	if s.stopFollowing = stop; s.data.catalog.Shared() {
		s.following.Go(func() { s.gate.FollowRevocations(following) })
	}
	err = s.data.catalog.Alone(ctx, func() (err error) {
		s.NewAdminToken, err = setUpAdmin(ctx, s.gate, config)
		return err
	})
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Handler returns the server's routes.
func (s *Server) Handler() http.Handler { return s.handler }

// Serve answers connections until ctx ends, and then drains. Sessions that stay go on until Close.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	listener = socket.Listener(listener)
	if s.tls != nil {
		listener = tls.NewListener(listener, s.tls)
	}
	web := &http.Server{
		Handler:           s.handler,
		ConnContext:       site.ConnContext,
		ConnState:         newLobby(s.limits.Connections).track,
		ReadHeaderTimeout: s.limits.FirstFrame,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
	}
	failed := make(chan error, 1)
	go func() { failed <- web.Serve(listener) }()
	var err error
	select {
	case err = <-failed:
	case <-ctx.Done():
	}
	s.stopping.Store(true)
	// The listener stays open meanwhile, so that a load balancer is told why.
	deadline := time.Now().Add(s.drain)
	s.sessions.Drain(deadline)
	for s.occupancy.requests.Load()+s.sessions.Count() > 0 && time.Now().Before(deadline) {
		time.Sleep(10 * time.Millisecond)
	}
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), min(time.Until(deadline), DefaultDrain))
	defer cancel()
	_ = web.Shutdown(last) // what is still running then is cut, and its client resumes
	_ = web.Close()
	return err
}

// Close says BYE to every session, makes what has arrived durable, and closes the data folder.
func (s *Server) Close() error {
	s.stopping.Store(true)
	impatient := time.AfterFunc(stopTimeout, s.engine.Close)
	defer impatient.Stop()
	s.sessions.Close()
	s.requests.Lock()
	defer s.requests.Unlock()
	s.engine.Close()
	s.webhooks.Close()
	s.stopFollowing()
	s.following.Wait()
	return s.data.close()
}
