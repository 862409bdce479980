// Command bench times whole processes that move one file over loopback, and prints a
// Markdown table. Run it from the repository:
//
//	go run ./internal/bench -size 1GiB -dir /dev/shm
//
// With -delta it sends edited files instead, and puts rsync's bytes and time beside Haul's.
//
// Every run has a new server and new storage, and counts only if its output matches the source.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"slices"
	"syscall"

	"github.com/haul/haul/internal/units"
)

type options struct {
	size, dir, only, haul string
	runs                  int
	delta                 bool
}

func main() {
	log.SetFlags(0)
	var o options
	flag.StringVar(&o.size, "size", "1GiB", "size of the file; three times as much space is needed, or five with -delta")
	flag.StringVar(&o.dir, "dir", os.TempDir(), "folder for the source, the server's data and the copy")
	flag.IntVar(&o.runs, "runs", 5, "runs of each row")
	flag.StringVar(&o.only, "only", "", "run only the rows that match this regular expression")
	flag.StringVar(&o.haul, "haul", "", "the haul binary to measure (default: build this tree's)")
	flag.BoolVar(&o.delta, "delta", false, "measure re-uploads of an edited file, beside rsync")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o)
	stop()
	if err != nil {
		log.Fatal("bench: ", err)
	}
}

func run(ctx context.Context, o options) error {
	size, err := units.ParseSize(o.size)
	if err != nil {
		return fmt.Errorf("-size: %w", err)
	}
	if size < 1 || o.runs < 1 {
		return errors.New("-size and -runs must be at least 1")
	}
	only, err := regexp.Compile(o.only)
	if err != nil {
		return fmt.Errorf("-only: %w", err)
	}
	dir, err := tempDir(o.dir)
	if err != nil {
		return fmt.Errorf("-dir: %w", err)
	}
	defer os.RemoveAll(dir)
	// Programs stay out of -dir, which may be mounted noexec.
	programs, err := tempDir("")
	if err != nil {
		return err
	}
	defer os.RemoveAll(programs)

	haul, err := findHaul(ctx, o.haul, programs)
	if err != nil {
		return err
	}
	if o.delta {
		return runDelta(ctx, o, haul, size, dir)
	}
	rows := slices.DeleteFunc(haul.rows(), func(r row) bool { return !only.MatchString(r.name) })
	if len(rows) == 0 {
		return fmt.Errorf("-only: no row matches %q", o.only)
	}
	src, err := writeSource(filepath.Join(dir, "source"), size)
	if err != nil {
		return err
	}

	// Rows take turns, so that a slow spell of the machine does not fall on one of them.
	samples := make([][]sample, len(rows))
	for round := range o.runs {
		for i, r := range rows {
			s, err := runTrial(ctx, r, src, filepath.Join(dir, "trial"))
			if err != nil {
				return fmt.Errorf("%s: %w", r.name, err)
			}
			log.Printf("%d/%d %s: %.0f MiB/s", round+1, o.runs, r.name, s.rate(size))
			samples[i] = append(samples[i], s)
		}
	}
	_, err = fmt.Print(report(o, size, rows, samples))
	return err
}

func runDelta(ctx context.Context, o options, h haul, size int64, dir string) error {
	if o.only != "" {
		return errors.New("-only does not go with -delta")
	}
	path, err := exec.LookPath("rsync")
	if err != nil {
		return fmt.Errorf("-delta needs rsync 3.2.4 or later: %w", err)
	}
	src, err := writeSource(filepath.Join(dir, "source"), size)
	if err != nil {
		return err
	}
	table, err := compareUpdates(ctx, o, src, size, dir, updater{"haul", h.update}, updater{"rsync", rsync(path).update})
	if err == nil {
		_, err = fmt.Print(table)
	}
	return err
}

func tempDir(parent string) (string, error) {
	dir, err := os.MkdirTemp(parent, "haul-bench-")
	if err != nil {
		return "", err
	}
	return filepath.Abs(dir)
}
