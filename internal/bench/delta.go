package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// An edit is a way in which a file differs from its former version.
type edit struct {
	name   string
	prefix string
	// scattered is how many places get 4 KiB of new bytes.
	scattered int
}

var edits = []edit{
	{name: "unchanged, with a new mtime"},
	{name: "10 bytes inserted at the front", prefix: "0123456789"},
	{name: "20 scattered edits of 4 KiB", scattered: 20},
}

// apply writes the edited source to path.
func (e edit) apply(src source, path string) (source, error) {
	original, err := os.Open(src.path)
	if err != nil {
		return source{}, err
	}
	defer original.Close()
	file, err := os.Create(path)
	if err != nil {
		return source{}, err
	}
	size, err := io.Copy(file, io.MultiReader(strings.NewReader(e.prefix), original))
	noise := rand.NewChaCha8([32]byte{1})
	for i := 0; i < e.scattered && err == nil; i++ {
		_, err = io.CopyN(io.NewOffsetWriter(file, int64(noise.Uint64()>>1)%max(size-4096, 1)), noise, 4096)
	}
	// With the source's size and second, rsync would not look at the content.
	later := time.Now().Add(time.Hour)
	return source{path}, errors.Join(err, file.Sync(), file.Close(), os.Chtimes(path, later, later))
}

// An update is the cost of sending a file to a server that has its former version.
type update struct {
	bytes   int64
	elapsed time.Duration
}

// An updater stores the trial's source, then times sending edited in its place, and fails unless the result matches that.
type updater struct {
	name string
	run  func(ctx context.Context, t trial, edited source) (update, error)
}

func (h haul) update(ctx context.Context, t trial, edited source) (update, error) {
	if _, err := h.put(ctx, t); err != nil {
		return update{}, err
	}
	t.source = edited
	counted := t
	counted.counter = &counter{}
	s, err := h.put(ctx, counted)
	if err == nil {
		_, err = h.get(ctx, t)
	}
	return update{counted.counter.bytes.Load(), s.client.elapsed}, err
}

// compareUpdates returns a table of what each edit costs each updater.
func compareUpdates(ctx context.Context, o options, src source, size int64, dir string, updaters ...updater) (string, error) {
	var out strings.Builder
	fmt.Fprintf(&out, "%sBytes are of both directions, counted at a relay; they and the times are medians of %d runs.\n\n", setting(o, size), o.runs)
	out.WriteString("| Edit | Program | Bytes | Of the file | Seconds |\n| --- | --- | ---: | ---: | ---: |\n")
	for _, e := range edits {
		edited, err := e.apply(src, filepath.Join(dir, "edited"))
		if err != nil {
			return "", err
		}
		bytes, seconds := make([][]float64, len(updaters)), make([][]float64, len(updaters))
		for round := range o.runs {
			for i, u := range updaters {
				t := trial{source: src, dir: filepath.Join(dir, "trial")}
				if err := os.Mkdir(t.dir, 0o700); err != nil {
					return "", err
				}
				cost, err := u.run(ctx, t, edited)
				if err = errors.Join(err, os.RemoveAll(t.dir)); err != nil {
					return "", fmt.Errorf("%s, %s: %w", u.name, e.name, err)
				}
				log.Printf("%d/%d %s, %s: %d bytes in %v", round+1, o.runs, u.name, e.name, cost.bytes, cost.elapsed.Round(time.Millisecond))
				bytes[i], seconds[i] = append(bytes[i], float64(cost.bytes)), append(seconds[i], cost.elapsed.Seconds())
			}
		}
		for i, u := range updaters {
			fmt.Fprintf(&out, "| %s | %s | %.0f | %.4f%% | %.2f |\n", e.name, u.name, median(bytes[i]), median(bytes[i])/float64(size)*100, median(seconds[i]))
		}
	}
	return out.String(), nil
}
