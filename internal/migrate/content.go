package migrate

import (
	"context"
	"fmt"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/catalog"
)

const (
	pageSize = 1000
	// Each copy takes a place for each placeSize of its bytes, but at most half of all.
	// With the S3 defaults, the parts of sixteen small files or of two large ones then fit in memory.
	places    = 16
	placeSize = 8 << 20
)

// A crew runs several jobs at once, until one fails.
type crew struct {
	ctx    context.Context
	group  *errgroup.Group
	places *semaphore.Weighted
}

// withCrew waits for the jobs that hire starts, and returns the first error.
func withCrew(ctx context.Context, hire func(*crew) error) error {
	c := &crew{places: semaphore.NewWeighted(places)}
	c.group, c.ctx = errgroup.WithContext(ctx)
	c.group.Go(func() error { return hire(c) })
	return c.group.Wait()
}

// start waits for room for a job that moves size bytes.
func (c *crew) start(size int64, job func(context.Context) error) error {
	weight := min(size/placeSize+1, places/2)
	if err := c.places.Acquire(c.ctx, weight); err != nil {
		return err
	}
	c.group.Go(func() error {
		defer c.places.Release(weight)
		return job(c.ctx)
	})
	return nil
}

// copyContent makes the bucket hold what the source needs, and nothing else.
func (m *migration) copyContent(ctx context.Context) error {
	total, err := m.Source.NeededBytes(ctx)
	if err != nil {
		return err
	}
	m.progress.Total = 2 * total
	uploading := map[string]bool{}
	err = m.eachUpload(ctx, func(t catalog.Transfer) error {
		if uploading[t.Content] = true; !m.ContentOnly {
			m.progress.Total += t.Ranges.Len()
		}
		return nil
	})
	if err == nil {
		err = withCrew(ctx, func(c *crew) error { return m.prune(c, uploading) })
	}
	if err == nil {
		err = withCrew(ctx, m.copyFiles)
	}
	if err != nil || m.ContentOnly {
		return err
	}
	return withCrew(ctx, func(c *crew) error {
		return m.eachUpload(c.ctx, func(t catalog.Transfer) error {
			m.sum.Uploads++
			return c.start(t.Ranges.Len(), func(ctx context.Context) error {
				if err := m.copyUpload(ctx, t); err != nil {
					return fmt.Errorf("copy the unfinished upload of %q: %w", t.Name, err)
				}
				return nil
			})
		})
	})
}

// eachUpload visits the unfinished uploads that have durable bytes, and whose senders can come back.
func (m *migration) eachUpload(ctx context.Context, visit func(catalog.Transfer) error) error {
	for after := ""; ; {
		page, _, err := m.Source.Transfers(ctx, "", after, pageSize)
		if err != nil || len(page) == 0 {
			return err
		}
		for _, t := range page {
			if after = t.ID; t.Direction == control.Upload && t.Resumable && !t.Ranges.Empty() {
				if err := visit(t); err != nil {
					return err
				}
			}
		}
	}
}

// prune deletes what earlier runs copied, and the source has let go of since.
func (m *migration) prune(c *crew, uploading map[string]bool) error {
	for after := ""; ; {
		keys, err := m.Target.CopiedKeys(c.ctx, after, pageSize)
		if err != nil || len(keys) == 0 {
			return err
		}
		for _, key := range keys {
			after = key
			needed, err := m.Source.Needs(c.ctx, key)
			if err == nil && !needed && !uploading[key] {
				err = c.start(0, func(ctx context.Context) error { return m.discard(ctx, key) })
			}
			if err != nil {
				return err
			}
		}
	}
}

// discard deletes a copy. Its record first stops claiming any bytes, and goes last.
func (m *migration) discard(ctx context.Context, key string) error {
	if err := m.Target.SaveCopy(ctx, catalog.Copy{Content: key}, nil); err != nil {
		return err
	}
	if err := m.Bucket.Delete(ctx, key); err != nil {
		return fmt.Errorf("delete the copy of %s: %w", key, err)
	}
	return m.Target.ForgetCopy(ctx, key)
}

func (m *migration) copyFiles(c *crew) error {
	for after := ""; ; {
		page, err := m.Source.NeededContents(c.ctx, after, pageSize)
		if err != nil || len(page) == 0 {
			return err
		}
		keys := make([]string, len(page))
		for i, content := range page {
			keys[i], after = content.Key, content.Key
		}
		copies, err := m.Target.Copies(c.ctx, keys)
		if err != nil {
			return err
		}
		for _, content := range page {
			if err := c.start(content.Size, func(ctx context.Context) error { return m.copyFile(ctx, content, copies[content.Key]) }); err != nil {
				return err
			}
		}
	}
}
