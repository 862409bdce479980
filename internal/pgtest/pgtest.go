// Package pgtest gives tests databases on a real PostgreSQL server that listens on loopback.
package pgtest

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/haul/haul/internal/testenv"
)

const (
	role     = "haul"
	patience = 45 * time.Second
)

// A Server is a PostgreSQL server with a folder of its own. Its methods are for one goroutine, but for NewDatabase.
type Server struct {
	bin, dir, port string

	cmd    *exec.Cmd
	exited chan struct{}
}

// programs returns the folder of the server's programs, which Debian keeps off the PATH.
func programs(t testing.TB) string {
	t.Helper()
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/postgres") // the pattern is well formed
	if len(found) == 0 {
		found = []string{testenv.Program(t, "postgres")}
	}
	return filepath.Dir(slices.Max(found))
}

// NewServer starts a server for one test alone, which may then stop and start it.
func NewServer(t testing.TB) *Server {
	t.Helper()
	s := newServer(t)
	t.Cleanup(func() { s.remove(t) })
	return s
}

func newServer(t testing.TB) *Server {
	t.Helper()
	s := &Server{bin: programs(t)}
	var err error
	// In memory where there is room: no test here cuts PostgreSQL's power.
	s.dir, err = os.MkdirTemp(testenv.MemoryFolder(), "haul-pg-") //nolint:usetesting // the server may outlive this test
	must(t, err)
	// A collation that is not by bytes is what most databases have, and is the one that can go wrong.
	out, err := s.initialize("--locale-provider=icu", "--icu-locale=en-US")
	if err != nil { // before version 15, or without ICU
		out, err = s.initialize()
	}
	if err == nil {
		err = s.startOnFreePort()
	}
	if err != nil {
		t.Fatalf("%v\n%s", errors.Join(err, os.RemoveAll(s.dir)), out)
	}
	return s
}

func (s *Server) initialize(flags ...string) ([]byte, error) {
	cmd, err := s.command("initdb", append(flags, "--pgdata=data", "--username="+role, "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync")...)
	if err != nil {
		return nil, err
	}
	return cmd.CombinedOutput()
}

func (s *Server) command(program string, args ...string) (*exec.Cmd, error) {
	cmd := exec.Command(filepath.Join(s.bin, program), args...)
	cmd.Dir, cmd.Env = s.dir, []string{}
	return cmd, unprivileged(cmd)
}

// startOnFreePort tries again, since another process may take the port that is chosen here.
func (s *Server) startOnFreePort() (err error) {
	for range 3 {
		var listener net.Listener
		if listener, err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
			return err
		}
		_, s.port, _ = net.SplitHostPort(listener.Addr().String())
		if err = errors.Join(listener.Close(), s.start()); err == nil {
			break
		}
	}
	return err
}

func (s *Server) start() error {
	cmd, err := s.command("postgres", "-D", "data", "-p", s.port, "-c", "listen_addresses=127.0.0.1", "-c", "unix_socket_directories=",
		"-c", "max_connections=300", "-c", "shared_buffers=32MB", "-c", "max_wal_size=64MB", "-c", "min_wal_size=32MB")
	if err != nil {
		return err
	}
	var log bytes.Buffer
	cmd.Stdout, cmd.Stderr = &log, &log
	if err := cmd.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	s.cmd, s.exited = cmd, exited
	go func() {
		defer close(exited)
		_ = cmd.Wait() // it ends by a signal
	}()
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); {
		if s.exec("SELECT 1") == nil {
			return nil
		}
		select {
		case <-exited:
			return fmt.Errorf("PostgreSQL exited:\n%s", &log)
		case <-time.After(20 * time.Millisecond):
		}
	}
	s.Crash()
	return fmt.Errorf("PostgreSQL does not answer:\n%s", &log)
}

// Start starts the server again after Crash, on the same port.
func (s *Server) Start(t testing.TB) {
	t.Helper()
	err := s.start()
	// While it was down, the system may have lent its port to an outgoing connection.
	for deadline := time.Now().Add(patience); err != nil && strings.Contains(err.Error(), "in use") && time.Now().Before(deadline); {
		err = s.start()
	}
	must(t, err)
}

// Crash stops the server at once, with no checkpoint, so that it has to recover when it starts.
func (s *Server) Crash() {
	_ = s.cmd.Process.Signal(immediateShutdown) // fails only if it has exited already
	<-s.exited
}

func (s *Server) remove(t testing.TB) {
	t.Helper()
	s.Crash()
	must(t, os.RemoveAll(s.dir))
}

func (s *Server) url(database string) string {
	return fmt.Sprintf("postgres://%s@127.0.0.1:%s/%s?sslmode=disable", role, s.port, database)
}

func (s *Server) exec(statement string) error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	conn, err := pgx.Connect(ctx, s.url("postgres"))
	if err != nil {
		return err
	}
	_, err = conn.Exec(ctx, statement)
	return errors.Join(err, conn.Close(ctx))
}

// NewDatabase returns the URL of an empty database.
func (s *Server) NewDatabase(t testing.TB) string {
	t.Helper()
	name := "haul_" + strings.ToLower(rand.Text())
	must(t, s.exec("CREATE DATABASE "+name))
	return s.url(name)
}

// shared is the server of the tests that run now. The last of them stops it.
var shared struct {
	sync.Mutex
	server *Server
	users  int
}

// NewDatabase returns the URL of an empty database, on a server that other tests use too.
func NewDatabase(t testing.TB) string {
	t.Helper()
	return useShared(t).NewDatabase(t)
}

func useShared(t testing.TB) *Server {
	t.Helper()
	shared.Lock()
	defer shared.Unlock()
	if shared.users == 0 {
		shared.server = newServer(t)
	}
	shared.users++
	t.Cleanup(func() {
		shared.Lock()
		defer shared.Unlock()
		if shared.users--; shared.users == 0 {
			shared.server.remove(t)
		}
	})
	return shared.server
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
