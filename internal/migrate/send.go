package migrate

import (
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/storage"
)

const checkpointEvery = 500 * time.Millisecond

// A sender writes one content to the bucket, and keeps its record up to date.
type sender struct {
	*migration
	record catalog.Copy
	upload storage.Upload
}

// stage opens the copy of the bytes that of describes, after an earlier run's record of the key, if that is of the same.
// The caller closes the upload.
func (m *migration) stage(ctx context.Context, spec storage.Spec, of string, earlier catalog.Copy) (s *sender, err error) {
	s = &sender{migration: m, record: earlier}
	if spec.New = earlier.Of != of; spec.New {
		s.record, err = m.restart(ctx, earlier, catalog.Copy{Content: spec.Key, Of: of})
	} else {
		spec.Durable = earlier.Ranges
		spec.Notes, err = m.Target.Notes(ctx, spec.Key)
	}
	if err == nil {
		s.upload, err = m.Bucket.Stage(ctx, spec)
	}
	if err != nil {
		return nil, err
	}
	if held := s.upload.Held(); !held.Equal(s.record.Ranges) {
		s.record.Ranges, s.record.Verified = held, 0
		if err := m.Target.SaveCopy(ctx, s.record, nil); err != nil {
			_ = s.upload.Close() // nothing was written
			return nil, err
		}
	}
	m.advance(s.record.Ranges.Len()+s.record.Verified, 0)
	return s, nil
}

// restart replaces an earlier copy, if there is one, with a record that claims no bytes.
func (m *migration) restart(ctx context.Context, earlier, fresh catalog.Copy) (catalog.Copy, error) {
	if earlier.Content != "" {
		if err := m.discard(ctx, earlier.Content); err != nil {
			return fresh, err
		}
	}
	return fresh, m.Target.SaveCopy(ctx, fresh, nil)
}

// send makes durable what is wanted and not held. It gets each piece, which lies
// in one block, from read, and leaves out those for which that returns nil.
func (s *sender) send(ctx context.Context, wanted ranges.Set, read func(ranges.Range) ([]byte, error)) error {
	var written atomic.Pointer[ranges.Set]
	written.Store(new(s.upload.Held()))
	group, groupCtx := errgroup.WithContext(ctx)
	sent := make(chan struct{})
	group.Go(func() error {
		defer close(sent)
		for r := range wanted.Subtract(s.upload.Held()).All() {
			for r.Len() > 0 && groupCtx.Err() == nil {
				piece := r.Intersect(ranges.Range{End: (r.Start/blockhash.Size + 1) * blockhash.Size})
				r.Start = piece.End
				if p, err := read(piece); err != nil {
					return err
				} else if p == nil {
					continue
				} else if err := s.upload.WriteAt(groupCtx, p, piece.Start); err != nil {
					return err
				}
				written.Store(new(written.Load().Add(piece)))
				s.countSent(piece.Len())
			}
		}
		if err := context.Cause(groupCtx); err != nil {
			return err
		}
		return s.upload.Flush(groupCtx)
	})
	group.Go(func() error {
		for tick := time.Tick(checkpointEvery); ; {
			select {
			case <-sent:
				return nil
			case <-tick:
				if err := s.checkpoint(ctx, *written.Load()); err != nil {
					return err
				}
			}
		}
	})
	if err := group.Wait(); err != nil {
		return err
	}
	return s.checkpoint(ctx, *written.Load())
}

func (s *sender) checkpoint(ctx context.Context, written ranges.Set) error {
	synced, err := s.upload.Sync(ctx, written)
	if err != nil || len(synced.Notes) == 0 && synced.Durable.Equal(s.record.Ranges) {
		return err
	}
	s.record.Ranges = synced.Durable
	return s.Target.SaveCopy(ctx, s.record, synced.Notes)
}

func (m *migration) countSent(n int64) {
	m.advance(n, n)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.sum.Transferred += n
}
