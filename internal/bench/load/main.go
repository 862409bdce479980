// Load measures a real haul server under many transfers, many idle connections, many files
// and a slow link. It exits with 1 if a part fails or misses its target. It needs Linux.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

const (
	mib = 1 << 20
	// partTimeout bounds each part.
	partTimeout = 5 * time.Minute
)

// A part gets a running server with an empty data folder. It prints its figures.
type part func(context.Context, *server) error

var parts = map[string]part{"transfers": manyTransfers, "idle": idleConnections, "files": manyFiles, "slow": slowLink}

func main() {
	chosen := flag.String("parts", "transfers,idle,files,slow", "the parts to run")
	program := flag.String("haul", "bin/haul", "the binary to measure")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, *program, strings.Split(strings.ReplaceAll(*chosen, " ", ""), ","))
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context, program string, names []string) error {
	if i := slices.IndexFunc(names, func(name string) bool { return parts[name] == nil }); i >= 0 {
		return fmt.Errorf("the parts are transfers, idle, files and slow, not %q", names[i])
	}
	program, err := exec.LookPath(program)
	if err != nil {
		return fmt.Errorf("%w; run make build, or name a binary with --haul", err)
	}
	for _, name := range names {
		if failure := runPart(ctx, program, parts[name]); failure != nil {
			err = errors.Join(err, fmt.Errorf("%s: %w", name, failure))
		}
	}
	return err
}

func runPart(ctx context.Context, program string, measure part) error {
	ctx, cancel := context.WithTimeout(ctx, partTimeout)
	defer cancel()
	dir, err := os.MkdirTemp("", "haul-load-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	s := &server{program: program, dir: dir, data: filepath.Join(dir, "data")}
	if err := s.start(ctx); err != nil {
		return err
	}
	err = measure(ctx, s)
	return errors.Join(err, s.stop())
}
