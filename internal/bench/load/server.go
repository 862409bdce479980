package main

import (
	"bufio"
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"

	"github.com/haul/haul/api/client"
)

const token = "a-token-for-the-benchmark"

// A server is haul serve, with its default limits.
type server struct {
	program, dir, data string

	cmd *exec.Cmd // nil while stopped
	log bytes.Buffer
	url string
}

func (s *server) start(ctx context.Context) error {
	cmd := exec.CommandContext(ctx, s.program, "serve", "--listen", "127.0.0.1:0", "--data", s.data, "--sweep-every", "1s")
	cmd.Env = []string{
		"HOME=" + s.dir, "HAUL_ADMIN_TOKEN=" + token, "AWS_EC2_METADATA_DISABLED=true",
		"AWS_ACCESS_KEY_ID=haul-bench", "AWS_SECRET_ACCESS_KEY=haul-bench-secret", "AWS_ENDPOINT_URL=http://127.0.0.1:1",
	}
	s.log.Reset()
	cmd.Stderr = &s.log
	stdout, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return err
	}
	s.cmd = cmd
	line, _ := bufio.NewReader(stdout).ReadString('\n') // a failed read gives no address
	var ok bool
	if s.url, ok = strings.CutPrefix(strings.TrimSpace(line), "Haul is listening on "); !ok {
		return errors.Join(fmt.Errorf("the server printed %q, not its address", line), s.stop())
	}
	return nil
}

var trouble = regexp.MustCompile(`.*(SQLITE_BUSY|database is locked|level=ERROR).*`)

// stop ends the server, and fails if its log shows trouble.
func (s *server) stop() error {
	cmd := s.cmd
	if s.cmd = nil; cmd == nil {
		return nil
	}
	if cmd.Process.Signal(syscall.SIGTERM) != nil {
		_ = cmd.Process.Kill() // Wait reports how it ended
	}
	if err := cmd.Wait(); err != nil {
		return fmt.Errorf("the server: %w\n%s", err, s.log.Bytes()[max(0, s.log.Len()-2000):])
	}
	if lines := trouble.FindAll(s.log.Bytes(), -1); lines != nil {
		return fmt.Errorf("the server logged %d errors, first: %s", len(lines), lines[0])
	}
	return nil
}

// peakMemory returns the most MiB that the running server has had resident.
func (s *server) peakMemory() (int, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.cmd.Process.Pid))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kib int
	_, err = fmt.Sscan(rest, &kib)
	return kib >> 10, err
}

func underTarget(peak, target int) error {
	if peak >= target {
		return fmt.Errorf("%d MiB misses the target of %d", peak, target)
	}
	return nil
}

// newClient returns one that never retries, so that no failure goes uncounted.
func newClient(url string) (*client.Client, error) {
	return client.New(url, client.Options{Token: token, RetryFor: -1})
}

// sourceName is the name of the file that storeSource stores.
const sourceName = "source"

// storeSource makes a file of random bytes, stores it, and returns its path.
func (s *server) storeSource(ctx context.Context, size int64) (string, error) {
	path := filepath.Join(s.dir, sourceName)
	data, err := io.ReadAll(io.LimitReader(rand.Reader, size))
	if err = errors.Join(err, os.WriteFile(path, data, 0o600)); err != nil {
		return "", err
	}
	c, err := newClient(s.url)
	if err != nil {
		return "", err
	}
	defer c.Close()
	_, err = c.PutFile(ctx, path, sourceName, client.PutOptions{})
	return path, err
}
