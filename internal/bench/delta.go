package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/haul/haul/internal/units"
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
	return source{path, size}, errors.Join(err, file.Sync(), file.Close(), os.Chtimes(path, later, later))
}

// delta measures sending a file to a server that has its former version. Bytes are those of both directions.
func (b *bench) delta(ctx context.Context) error {
	former, err := writeRandom(filepath.Join(b.tmpfs, "source"), b.size)
	if err != nil {
		return err
	}
	for _, e := range edits {
		edited, err := e.apply(former, filepath.Join(b.tmpfs, "edited"))
		if err != nil {
			return err
		}
		t := b.onTmpfs(edited)
		t.link = &link{}
		all := slices.Concat(b.eachHaul(t, "", haul.upload), b.enter(t, []peer{{"rsync", rsyncUpdate}}))
		for _, c := range all {
			c.run = afterStoring(former, c.run)
		}
		work := fmt.Sprintf("Send %s again: %s", units.FormatSize(b.size), e.name)
		if err := b.alternate(ctx, work, all); err != nil {
			return err
		}
		b.table(work, append([]string{"Bytes", "Seconds", "Least to most"}, costHeadings...))
		for _, c := range all {
			times := c.column(seconds)
			b.line(c.name, append([]string{
				fmt.Sprintf("%.0f", median(c.column(bytesMoved))),
				fmt.Sprintf("%.2f", median(times)),
				fmt.Sprintf("%.2f to %.2f", slices.Min(times), slices.Max(times)),
			}, c.costs()...))
		}
	}
	return nil
}

// afterStoring returns upload, preceded by an upload of former that is not measured.
func afterStoring(former source, upload transfer) transfer {
	return func(ctx context.Context, t trial) (sample, error) {
		first := t.direct()
		first.source = former
		if _, err := upload(ctx, first); err != nil {
			return sample{}, err
		}
		return upload(ctx, t)
	}
}
