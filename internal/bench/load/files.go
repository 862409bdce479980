package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/haul/haul/api/client"
)

// manyFiles times the same two requests, at random names, in a catalog and in one ten times its size.
func manyFiles(ctx context.Context, s *server) error {
	if _, err := s.storeSource(ctx, 1024); err != nil {
		return err
	}
	var list, open [2]time.Duration
	seeded := 0
	for i, files := range []int{100_000, 1_000_000} {
		if err := s.seed(ctx, seeded, files, "content", "NULL"); err != nil {
			return err
		}
		seeded = files
		c, err := newClient(s.url)
		if err != nil {
			return err
		}
		defer c.Close()
		if list[i], err = median(files, func(name string) error { return s.listPage(ctx, name[:len(name)-3]) }); err != nil {
			return err
		}
		open[i], err = median(files, func(name string) error {
			_, err := c.Get(ctx, client.Ref{Name: name}, io.Discard, client.GetOptions{})
			return err
		})
		if err != nil {
			return err
		}
		fmt.Printf("files: among %d, a page of 1,000 takes %v, and getting one of 1 KiB %v\n", files, list[i], open[i])
	}
	if list[1] > 2*list[0] || open[1] > 2*open[0] {
		return errors.New("ten times the files are over twice as slow")
	}
	return nil
}

func median(files int, request func(name string) error) (time.Duration, error) {
	random, times := rand.New(rand.NewPCG(1, 2)), make([]time.Duration, 201) //nolint:gosec // the same names in every run
	for i := range times {
		began := time.Now()
		if err := request(seededName(random.IntN(files))); err != nil {
			return 0, err
		}
		times[i] = time.Since(began)
	}
	slices.Sort(times)
	return times[len(times)/2].Round(10 * time.Microsecond), nil
}

// listPage lists a prefix that has exactly one page of files.
func (s *server) listPage(ctx context.Context, prefix string) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, s.url+"/api/v1/files?prefix="+prefix, nil)
	if err != nil {
		return err
	}
	req.Header.Set("Authorization", "Bearer "+token)
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if n := strings.Count(string(body), `"name":"`+prefix); err == nil && n != 1000 {
		err = fmt.Errorf("the page has %d files: %.200s", n, body)
	}
	return err
}
