// Package s3test gives tests buckets on a real S3 server, versitygw, that listens
// on loopback, and a [Front] that counts and breaks the requests to them.
package s3test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/haul/haul/internal/testenv"
)

// The server's only credentials.
const (
	AccessKey = "haul-test"
	SecretKey = "haul-test-secret"
)

const patience = 45 * time.Second

// Environment returns the AWS variables for a process under test. They leave the SDK
// no settings or credentials to find, and no address but loopback to ask.
func Environment() []string {
	return []string{
		"AWS_EC2_METADATA_DISABLED=true",
		"AWS_ACCESS_KEY_ID=" + AccessKey,
		"AWS_SECRET_ACCESS_KEY=" + SecretKey,
		"AWS_REGION=us-east-1",
		"AWS_ENDPOINT_URL=http://127.0.0.1:1",
		"AWS_CONFIG_FILE=" + os.DevNull,
		"AWS_SHARED_CREDENTIALS_FILE=" + os.DevNull,
	}
}

// Isolate replaces this process's AWS variables with [Environment]. Call it from TestMain.
func Isolate() (err error) {
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, "AWS_") {
			err = errors.Join(err, os.Unsetenv(name))
		}
	}
	for _, entry := range Environment() {
		name, value, _ := strings.Cut(entry, "=")
		err = errors.Join(err, os.Setenv(name, value))
	}
	return err
}

// A server is one versitygw process.
type server struct {
	url, dir string
	cmd      *exec.Cmd
	exited   chan struct{}
}

// shared is the server of the tests that run now. The last of them stops it.
var shared struct {
	sync.Mutex
	server *server
	users  int
}

func useSharedServer(t testing.TB) *server {
	t.Helper()
	program := testenv.Program(t, "versitygw")
	shared.Lock()
	defer shared.Unlock()
	if shared.users == 0 {
		dir, err := os.MkdirTemp(testenv.MemoryFolder(), "haul-s3-") //nolint:usetesting // the server outlives this test
		must(t, err)
		shared.server, err = startServer(program, dir)
		must(t, err)
	}
	shared.users++
	t.Cleanup(func() {
		shared.Lock()
		defer shared.Unlock()
		if shared.users--; shared.users == 0 {
			must(t, shared.server.stop())
		}
	})
	return shared.server
}

// startServer starts a server that owns dir.
func startServer(program, dir string) (s *server, err error) {
	// The server cannot report a port that it chose, and another process may take one chosen here.
	for range 3 {
		s = &server{dir: dir, exited: make(chan struct{})}
		if err = s.start(program); err == nil {
			return s, nil
		}
	}
	return nil, errors.Join(err, os.RemoveAll(dir))
}

func (s *server) start(program string) error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	// Nothing else on that port would answer at this path.
	addr, health := listener.Addr().String(), "/"+rand.Text()
	if err := listener.Close(); err != nil {
		return err
	}
	var log bytes.Buffer
	s.url = "http://" + addr
	s.cmd = exec.Command(program, "--port", addr, "--access", AccessKey, "--secret", SecretKey, "--health", health, "--keep-alive", "--quiet", "posix", s.dir)
	// Its variables could make it listen elsewhere too, so it inherits none.
	s.cmd.Env, s.cmd.Stdout, s.cmd.Stderr = Environment(), &log, &log
	testenv.EndWithParent(s.cmd, syscall.SIGKILL)
	if err := s.cmd.Start(); err != nil {
		return err
	}
	go func() {
		defer close(s.exited)
		_ = s.cmd.Wait() // it ends by being killed
	}()

	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: patience}
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); {
		if response, err := client.Get(s.url + health); err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK {
			return nil
		}
		select {
		case <-s.exited:
			return fmt.Errorf("versitygw exited:\n%s", &log)
		case <-time.After(5 * time.Millisecond):
		}
	}
	s.kill()
	return fmt.Errorf("versitygw does not answer:\n%s", &log)
}

func (s *server) kill() {
	_ = s.cmd.Process.Kill() // fails only if it has exited already
	<-s.exited
}

func (s *server) stop() error {
	s.kill()
	return os.RemoveAll(s.dir)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
