package transfer

import (
	"context"
	"errors"
	"io"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/storage"
)

// Verify hashes up to count stored blocks of a file again, and returns those that differ from
// their recorded values or are gone. It marks the content as damaged if there are any.
func (e *Engine) Verify(ctx context.Context, f catalog.File, first, count int64) (ranges.Set, error) {
	want, err := e.FileHashes(ctx, f, HashPage{First: first, Count: count})
	if err != nil {
		return ranges.Set{}, err
	}
	object, err := e.storage.Open(ctx, f.Content, f.Size)
	gone := errors.Is(err, storage.ErrNotFound)
	if err != nil && !gone {
		return ranges.Set{}, err
	} else if !gone {
		defer object.Close()
	}
	var damaged []ranges.Range
	for i, value := range want.Hashes {
		index := first + int64(i)
		var got blockhash.Value
		if !gone {
			got, err = blockhash.SumFrom(object, index, f.Size)
		}
		if err != nil && !isLost(err) {
			return ranges.Set{}, err
		} else if !got.Known() || got.String() != value {
			damaged = append(damaged, blockhash.Range(index, f.Size))
		}
	}
	if len(damaged) == 0 {
		return ranges.Set{}, nil
	}
	e.log.Error("stored content is damaged", "name", f.Name, "file", f.ID, "content", f.Content, "first", damaged[0])
	return ranges.Of(damaged...), e.catalog.MarkDamaged(ctx, f.Content)
}

// SeemsSound reports whether a file may stand in for an upload of the same bytes: it is not known
// to be damaged, and its last block is there and right. To read it all would cost as much as the upload.
func (e *Engine) SeemsSound(ctx context.Context, f catalog.File) bool {
	if f.Damaged {
		return false
	}
	damaged, err := e.Verify(ctx, f, blockhash.Count(f.Size)-1, 1)
	return err == nil && damaged.Empty()
}

func isLost(err error) bool { return errors.Is(err, storage.ErrNotFound) || errors.Is(err, io.EOF) }
