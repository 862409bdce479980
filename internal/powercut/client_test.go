//go:build unix

package powercut

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/server"
)

var (
	formerContent = []byte("what the destination held before")
	newContent    = random(6, mib+300_000)
)

// clientPromises are the ranges that the server has on record as safe with the client, and whether the download has returned.
type clientPromises struct {
	have ranges.Set
	done bool
}

// A downloader has a server that holds newContent.
type downloader struct {
	// The observer has a connection of its own, so that it is answered while the download stands still.
	client, observer *client.Client
}

func newDownloader(t *testing.T) *downloader {
	srv, err := server.Open(t.Context(), server.Config{Data: t.TempDir(), AdminToken: "secret", Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	web := httptest.NewServer(srv.Handler())
	d := &downloader{}
	for _, c := range []**client.Client{&d.client, &d.observer} {
		if *c, err = client.New(web.URL, client.Options{Token: "secret", RetryFor: -1}); err != nil {
			t.Fatal(err)
		}
	}
	t.Cleanup(func() {
		web.Close()
		if err := errors.Join(d.client.Close(), d.observer.Close(), srv.Close()); err != nil {
			t.Error(err)
		}
	})
	if _, err := d.client.Put(t.Context(), bytes.NewReader(newContent), "f", client.PutOptions{}); err != nil {
		t.Fatal(err)
	}
	return d
}

func (d *downloader) get(ctx context.Context, dir string, progress func(client.Progress)) error {
	_, err := d.client.GetFile(ctx, client.Ref{Name: "f"}, filepath.Join(dir, "f"), client.GetOptions{Force: true, Progress: progress})
	return err
}

// download replaces a file in two runs, the first of which is interrupted, and runs again after a fault.
func (d *downloader) download(t *testing.T, failAt int) (*recorder[clientPromises], cut[clientPromises]) {
	dir := scratch(t)
	if err := os.WriteFile(filepath.Join(dir, "f"), formerContent, 0o600); err != nil {
		t.Fatal(err)
	}
	var done atomic.Bool
	recorded := func() (have ranges.Set) {
		for transfer, err := range d.observer.Transfers(t.Context(), client.TransfersOptions{}) {
			if err != nil {
				t.Error(err)
			}
			have = have.Union(transfer.Missing.Gaps(ranges.Range{End: transfer.Size}))
		}
		return have
	}
	r := record(t, dir, failAt, func() clientPromises {
		if failAt != 0 { // earlier runs have left transfers
			return clientPromises{done: done.Load()}
		}
		return clientPromises{have: recorded(), done: done.Load()}
	})

	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	err := d.get(ctx, dir, func(p client.Progress) {
		if p.Done > 300_000 {
			interrupt()
		}
	})
	if !errors.Is(err, context.Canceled) && !errors.Is(err, errInjected) {
		t.Fatalf("the interrupted download returned %v", err)
	}
	if err = d.get(t.Context(), dir, nil); errors.Is(err, errInjected) {
		err = d.get(t.Context(), dir, nil)
	}
	if err != nil {
		t.Fatal(err)
	}
	done.Store(true)
	return r, r.cutNow("nothing")
}

func (d *downloader) verify(dir string, promised clientPromises) error {
	got, err := os.ReadFile(filepath.Join(dir, "f"))
	if err != nil || bytes.Equal(got, newContent) {
		return err
	} else if promised.done || !bytes.Equal(got, formerContent) {
		return fmt.Errorf("the destination shows %d bytes that are not the download's", len(got))
	}
	var part []byte
	if parts, _ := filepath.Glob(filepath.Join(dir, ".haul-*.part")); len(parts) == 1 {
		if part, err = os.ReadFile(parts[0]); err != nil {
			return err
		}
	}
	for r := range promised.have.All() {
		if int64(len(part)) < r.End || !bytes.Equal(part[r.Start:r.End], newContent[r.Start:r.End]) {
			return fmt.Errorf("%v was confirmed to the server, and is not in the partial download", r)
		}
	}
	if err := d.get(context.Background(), dir, nil); err != nil {
		return err
	}
	return d.verify(dir, clientPromises{done: true})
}

func TestDownloadSurvivesEveryPowerCut(t *testing.T) {
	t.Parallel()
	d := newDownloader(t)
	r, _ := d.download(t, 0)
	r.testCuts(d.verify, 4)
}

func TestDownloadSurvivesEveryFailedOperation(t *testing.T) {
	t.Parallel()
	d := newDownloader(t)
	for n, failed := 1, true; failed; n++ {
		t.Run(strconv.Itoa(n), func(t *testing.T) {
			failed = false
			r, end := d.download(t, n)
			if failed = r.steps >= n; !failed && n < 10 {
				t.Errorf("the download has only %d operations", r.steps)
			}
			if err := r.survive(end, "", d.verify); err != nil {
				t.Error(err)
			}
		})
	}
}
