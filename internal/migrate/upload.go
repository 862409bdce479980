package migrate

import (
	"context"
	"errors"
	"fmt"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/check"
	"github.com/haul/haul/storage"
)

// copyUpload stages the durable bytes of an unfinished upload as a server would have, but for those that are damaged.
// S3 cannot read a part back. It has checked each one's MD5 instead.
func (m *migration) copyUpload(ctx context.Context, t catalog.Transfer) error {
	damage := Damage{Kind: check.KindUpload, Name: t.Name, ID: t.ID}
	object, err := m.Disk.Peek(ctx, t.Content)
	if errors.Is(err, storage.ErrNotFound) {
		m.report(damage)
		return m.discard(ctx, t.Content)
	} else if err != nil {
		return err
	}
	defer object.Close()
	copies, err := m.Target.Copies(ctx, []string{t.Content})
	if err != nil {
		return err
	}
	// A server that has touched the upload since an earlier run may have replaced any of its bytes.
	of := fmt.Sprint("upload ", t.Size, " ", t.Updated.UnixMilli())
	// With a fence, even a small upload is a multipart one, which servers that share it expect.
	s, err := m.stage(ctx, storage.Spec{Key: t.Content, Size: t.Size, Fence: func(context.Context) error { return nil }}, of, copies[t.Content])
	if err != nil {
		return err
	}
	defer s.upload.Close()
	o := &original{catalog: m.Source, Content: catalog.Content{Key: t.Content, Size: t.Size}, object: object}
	var lost ranges.Set
	err = s.send(ctx, t.Ranges, func(r ranges.Range) ([]byte, error) {
		// All of a durable block is hashed, even if an earlier run has sent some of it.
		whole := blockhash.Range(r.Start/blockhash.Size, t.Size)
		if !t.Ranges.Contains(whole) {
			whole = r
		}
		p, sound, err := o.read(ctx, whole)
		if err != nil || !sound {
			lost = lost.Add(r)
			return nil, err
		}
		return p[r.Start-whole.Start : r.End-whole.Start], nil
	})
	if err != nil {
		return err
	} else if left := t.Ranges.Subtract(lost).Subtract(s.record.Ranges); !left.Empty() {
		return fmt.Errorf("the bytes %v did not become durable", left)
	} else if !lost.Empty() {
		m.report(damage)
	}
	return nil
}
