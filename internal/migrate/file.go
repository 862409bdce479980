package migrate

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/check"
	"github.com/haul/haul/storage"
)

var (
	errUnsound = errors.New("the content does not have its digest")
	errMissing = errors.New("the content is missing")
	errAltered = errors.New("the bucket does not give back the bytes that it was sent")
)

// copyFile copies and verifies the content of files, or reports them as damaged.
func (m *migration) copyFile(ctx context.Context, content catalog.Content, earlier catalog.Copy) error {
	err := m.copySound(ctx, content, earlier)
	if err == nil {
		return nil
	}
	// Asking only now also tells damage from a removal by a server that is still running.
	files, listErr := m.Source.FilesWithContent(ctx, content.Key)
	if listErr != nil {
		return errors.Join(err, listErr)
	}
	kind := check.KindDamaged
	if errors.Is(err, errMissing) {
		kind = check.KindMissing
	} else if !errors.Is(err, errUnsound) {
		name := content.Key
		if len(files) > 0 {
			name = files[0].Name
		}
		if errors.Is(err, errAltered) {
			err = errors.Join(err, m.discard(ctx, content.Key))
		}
		return fmt.Errorf("copy %q: %w", name, err)
	}
	for _, f := range files {
		m.report(Damage{Kind: kind, Name: f.Name, Version: f.Version, ID: f.ID})
	}
	if m.AllowDamaged {
		return nil
	}
	return m.discard(ctx, content.Key)
}

// copySound returns errMissing or errUnsound for damaged content: at once or, if that is allowed, after copying what there is.
func (m *migration) copySound(ctx context.Context, content catalog.Content, earlier catalog.Copy) error {
	of := fmt.Sprint("file ", content.Size, " ", content.BLAKE3)
	if earlier.Damaged && (!m.AllowDamaged || earlier.Ranges.Empty()) { // it may have been restored since
		earlier.Of = ""
	}
	if earlier.Of == of && earlier.Done {
		m.advance(2*content.Size, 0)
		return verdict(earlier)
	}
	o := &original{catalog: m.Source, Content: content}
	object, err := m.Disk.Open(ctx, content.Key, content.Size)
	switch {
	case err == nil:
		o.object = object
		defer object.Close()
	case !errors.Is(err, storage.ErrNotFound):
		return err
	case content.Size > 0:
		if _, err := m.restart(ctx, earlier, catalog.Copy{Content: content.Key, Damaged: true}); err != nil {
			return err
		}
		return errMissing
	}
	folds, err := o.foldsToDigest(ctx)
	if err != nil {
		return err
	} else if !folds && !m.AllowDamaged {
		return errUnsound
	}

	s, err := m.stage(ctx, storage.Spec{Key: content.Key, Size: content.Size}, of, earlier)
	if err != nil {
		return err
	}
	err = s.send(ctx, ranges.Span(0, content.Size), func(r ranges.Range) ([]byte, error) {
		p, sound, err := o.read(ctx, r)
		if err == nil && !sound && !m.AllowDamaged {
			err = errUnsound
		}
		return p, err
	})
	if err == nil {
		err = s.upload.Finish(ctx, content.Size)
	}
	if err = errors.Join(err, s.upload.Close()); err != nil {
		return err
	}
	s.record.Damaged = s.record.Damaged || !folds
	if err := s.readBack(ctx, o); err != nil {
		return err
	}
	return verdict(s.record)
}

func verdict(record catalog.Copy) error {
	if record.Damaged {
		return errUnsound
	}
	return nil
}

// readBack hashes what is not yet verified of the finished copy, and records it as done.
func (s *sender) readBack(ctx context.Context, o *original) error {
	object, err := s.Bucket.Open(ctx, o.Key, o.Size)
	if err != nil {
		return err
	}
	defer object.Close()
	for saved := time.Now(); s.record.Verified < o.Size; {
		index := s.record.Verified / blockhash.Size
		block := blockhash.Range(index, o.Size)
		got, err := blockhash.SumFrom(object, index, o.Size)
		if errors.Is(err, storage.ErrNotFound) {
			return errAltered
		} else if err != nil {
			return fmt.Errorf("read it back: %w", err)
		}
		if want, err := o.value(ctx, index); err != nil {
			return err
		} else if got != want { // which is as it should be only if the source has the same damage
			if p, _, err := o.read(ctx, block); err != nil {
				return err
			} else if blockhash.Sum(p, index, o.Size) != got {
				return errAltered
			}
			s.record.Damaged = true
		}
		s.record.Verified = block.End
		s.advance(block.Len(), block.Len())
		if time.Since(saved) >= checkpointEvery {
			if err := s.Target.SaveCopy(ctx, s.record, nil); err != nil {
				return err
			}
			saved = time.Now()
		}
	}
	s.record.Done = true
	return s.Target.SaveCopy(ctx, s.record, nil)
}
