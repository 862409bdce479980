package main

import (
	"context"
	"errors"
	"os"
	"time"
)

const mib = 1 << 20

// A row is one line of the table. To add a program, write a function that returns its rows.
type row struct {
	name string
	// run moves the trial's source once, and fails unless the output matches it.
	run func(context.Context, trial) (sample, error)
}

// A trial is what one run of a row has to work with.
type trial struct {
	source source
	// dir is empty, and is deleted afterwards.
	dir string
	// counter, if set, stands between the client and the server.
	counter *counter
}

// A sample is the cost of one run. Its time is the client's, from start to exit.
type sample struct {
	client, server usage
}

// A usage is what a process cost over its whole life.
type usage struct {
	elapsed, cpu time.Duration
	// peakRSS is in bytes, and 0 where the system does not tell.
	peakRSS int64
}

// rate returns MiB per second.
func (s sample) rate(size int64) float64 { return float64(size) / mib / s.client.elapsed.Seconds() }

func runTrial(ctx context.Context, r row, src source, dir string) (sample, error) {
	if err := os.Mkdir(dir, 0o700); err != nil {
		return sample{}, err
	}
	s, err := r.run(ctx, trial{source: src, dir: dir})
	return s, errors.Join(err, os.RemoveAll(dir))
}
