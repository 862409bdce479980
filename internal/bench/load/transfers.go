package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/haul/haul/api/client"
)

// manyTransfers starts uploads and downloads together, each on its own connection,
// while 500 files a second expire and are swept.
func manyTransfers(ctx context.Context, s *server) error {
	const transfers, size, expiring = 200, 16 * mib, 60_000
	source, err := s.storeSource(ctx, size)
	if err != nil {
		return err
	}
	ownKey := `substr(content, 1, length(content) - 7) || printf('%07d', i)`
	if err := s.seed(ctx, 0, expiring, ownKey, `unixepoch() * 1000 + 2 * i`); err != nil {
		return err
	}
	clients := make([]*client.Client, transfers)
	for i := range clients {
		if clients[i], err = newClient(s.url); err != nil {
			return err
		}
		defer clients[i].Close()
		if _, err := clients[i].Whoami(ctx); err != nil {
			return err
		}
	}
	before, err := s.countSeeded(ctx)
	if err != nil {
		return err
	}

	began, failures := time.Now(), make([]error, transfers)
	var running sync.WaitGroup
	for i, c := range clients {
		running.Go(func() { failures[i] = move(ctx, c, i%2 == 0, source, fmt.Sprint("upload/", i), size) })
	}
	running.Wait()
	elapsed := time.Since(began)

	after, countErr := s.countSeeded(ctx)
	peak, err := s.peakMemory()
	if err = errors.Join(err, countErr); err != nil {
		return err
	}
	failures = slices.DeleteFunc(failures, func(err error) bool { return err == nil })
	fmt.Printf("transfers: %d of %d MiB in %.1f s, while %d files were swept: %d errors, peak RSS %d MiB\n",
		transfers, size/mib, elapsed.Seconds(), before-after, len(failures), peak)
	if before == after {
		err = errors.New("no sweep ran beside the transfers")
	}
	return errors.Join(err, errors.Join(failures[:min(len(failures), 3)]...), underTarget(peak, 512))
}

// move uploads the source under a name, or downloads it. The client verifies the digest.
func move(ctx context.Context, c *client.Client, up bool, source, name string, size int64) (err error) {
	var result client.Result
	if up {
		result, err = c.PutFile(ctx, source, name, client.PutOptions{Whole: true})
	} else {
		result, err = c.Get(ctx, client.Ref{Name: sourceName}, io.Discard, client.GetOptions{})
	}
	if err == nil && result.Transferred != size {
		err = fmt.Errorf("%d bytes were moved for a file of %d", result.Transferred, size)
	}
	return err
}
