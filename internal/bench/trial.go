package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"
)

// A trial is what one run of one program has to work with.
type trial struct {
	source source
	// dir is for the server's data, and scratch, which is on tmpfs, for a client's output.
	// Both start empty and are deleted afterwards.
	dir, scratch string
	// library, if set, is where Haul keeps the source for downloads, from one run to the next.
	library string
	// link, if set, stands between the client and the server.
	link *link
	// certificate, if set, turns on TLS.
	certificate *certificate
	// s3 has Haul keep its files in a bucket.
	s3 bool
	// unmeasured marks work that only prepares or verifies.
	unmeasured bool
	// spare leaves dir's files until the row ends. For minutes after a deletion, ext4 can be slow to make new ones.
	spare bool
}

// output is where a download goes.
func (t trial) output() string { return filepath.Join(t.scratch, "copy") }

// direct returns the trial without its link, for work that is not measured.
func (t trial) direct() trial {
	t.link, t.unmeasured = nil, true
	return t
}

func (t trial) url(address string) string {
	if t.certificate != nil {
		return "https://" + address
	}
	return "http://" + address
}

// A sample is the cost of one run. Its time is the client's, from start to exit.
type sample struct {
	client, server, gateway usage
	// traffic is known only for a trial with a link.
	traffic traffic
}

// A transfer moves the trial's source once, and fails unless the output matches it.
type transfer func(context.Context, trial) (sample, error)

// A contender is one line of a table.
type contender struct {
	name    string
	trial   trial
	run     transfer
	samples []sample
}

// onTmpfs returns a trial that never touches a disk.
func (b *bench) onTmpfs(src source) trial {
	return trial{source: src, dir: filepath.Join(b.tmpfs, "trial"), scratch: filepath.Join(b.tmpfs, "scratch")}
}

// onDisk returns a trial whose server stores to the disk.
func (b *bench) onDisk(src source) trial {
	t := b.onTmpfs(src)
	t.dir = filepath.Join(b.disk, "trial")
	return t
}

// eachHaul returns a contender for each binary.
func (b *bench) eachHaul(t trial, suffix string, run func(haul, context.Context, trial) (sample, error)) []*contender {
	var all []*contender
	for _, h := range b.hauls {
		all = append(all, &contender{name: h.name + suffix, trial: t, run: func(ctx context.Context, t trial) (sample, error) {
			return run(h, ctx, t)
		}})
	}
	return all
}

// alternate fills in the samples. Contenders take turns, so that a slow spell of the machine does not fall on one of them.
func (b *bench) alternate(ctx context.Context, work string, contenders []*contender) error {
	for round := range b.runs {
		for _, c := range contenders {
			s, err := c.runOnce(ctx)
			if err != nil {
				return fmt.Errorf("%s: %w", c.name, err)
			}
			log.Printf("%d/%d %s, %s: %v", round+1, b.runs, work, c.name, s.client.elapsed.Round(time.Millisecond))
			c.samples = append(c.samples, s)
		}
	}
	return nil
}

func (c *contender) runOnce(ctx context.Context) (sample, error) {
	t := c.trial
	if err := errors.Join(ctx.Err(), os.Mkdir(t.dir, 0o700), os.Mkdir(t.scratch, 0o700)); err != nil {
		return sample{}, err
	}
	// No run pays for the dirty pages or the deletions of the one before.
	settle(t.dir)
	s, err := c.run(ctx, t)
	if t.spare {
		err = errors.Join(err, os.Rename(t.dir, t.dir+"-"+rand.Text()))
	}
	return s, errors.Join(err, os.RemoveAll(t.dir), os.RemoveAll(t.scratch))
}
