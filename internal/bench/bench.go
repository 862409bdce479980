package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/haul/haul/internal/units"
)

// A bench is what one row has to work with, and collects what the row reports.
type bench struct {
	runs     int
	size     int64
	hauls    []haul
	onlyHaul bool
	// tmpfs and disk are empty folders, which are deleted after the row.
	tmpfs, disk string

	tables   strings.Builder
	verdicts []verdict
}

// run writes each row's tables as soon as it has them, and then every result beside its target.
func run(ctx context.Context, o options, out io.Writer) error {
	if o.runs < 1 {
		return errors.New("-runs must be at least 1")
	}
	selected, err := selectRows(o.rows)
	if err != nil {
		return err
	}
	for _, r := range selected {
		if err := r.check(o); err != nil {
			return fmt.Errorf("%s: %w", r.name, err)
		}
	}
	// Programs stay out of -tmpfs, which may be mounted noexec.
	programs, err := tempDir("")
	if err != nil {
		return err
	}
	defer os.RemoveAll(programs)
	hauls, err := findHauls(ctx, o.hauls, programs)
	if err != nil {
		return err
	}

	if _, err := io.WriteString(out, setting(o)); err != nil {
		return err
	}
	var verdicts []verdict
	for _, r := range selected {
		b := &bench{runs: o.runs, size: cmp.Or(o.size, r.size), hauls: hauls, onlyHaul: o.onlyHaul}
		if err := b.runRow(ctx, r, o); err != nil {
			_, _ = io.WriteString(out, summary(verdicts)) // the rows before it still count
			return fmt.Errorf("%s: %w", r.name, err)
		}
		if _, err := io.WriteString(out, b.tables.String()); err != nil {
			return err
		}
		verdicts = append(verdicts, b.verdicts...)
	}
	_, err = io.WriteString(out, summary(verdicts))
	return err
}

func (b *bench) runRow(ctx context.Context, r row, o options) (err error) {
	if b.tmpfs, err = tempDir(o.tmpfs); err != nil {
		return fmt.Errorf("-tmpfs: %w", err)
	}
	defer os.RemoveAll(b.tmpfs)
	if b.disk, err = tempDir(o.disk); err != nil {
		return fmt.Errorf("-disk: %w", err)
	}
	defer os.RemoveAll(b.disk)
	return r.run(b, ctx)
}

// check finds what would stop the row, before any row has taken time.
func (r row) check(o options) error {
	needs := r.tools
	if !o.onlyHaul {
		needs = r.programs()
	}
	var problems []error
	for _, p := range needs {
		_, err := p.find()
		problems = append(problems, err)
	}
	size := float64(cmp.Or(o.size, r.size))
	stores := float64(max(len(o.hauls), 1))
	return errors.Join(append(problems,
		checkRoom("-tmpfs", o.tmpfs, int64(size*r.tmpfs)),
		checkRoom("-disk", o.disk, int64(size*r.disk*stores)))...)
}

func checkRoom(flag, dir string, need int64) error {
	v, err := inspectVolume(dir)
	if err != nil {
		return fmt.Errorf("%s: %w", flag, err)
	}
	if v.free < need {
		return fmt.Errorf("%s has room for %s, and %s is needed; choose another %s or a smaller -size",
			dir, units.FormatSize(v.free), units.FormatSize(need), flag)
	}
	return nil
}

// A volume is the file system that holds a folder.
type volume struct {
	kind string
	free int64
}

func tempDir(parent string) (string, error) {
	dir, err := os.MkdirTemp(parent, "haul-bench-")
	if err != nil {
		return "", err
	}
	return filepath.Abs(dir)
}
