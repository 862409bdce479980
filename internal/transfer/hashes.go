package transfer

import (
	"context"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/catalog"
)

// MaxHashes is the most values that one request returns.
const MaxHashes = 8192

// A HashPage asks for up to Count values from the one numbered First, each over Span blocks.
// A Count of 0 means as many as allowed, and a Span of 0 means 1.
type HashPage struct {
	First, Count, Span int64
}

// FileHashes returns a page of a file's values.
func (e *Engine) FileHashes(ctx context.Context, f catalog.File, page HashPage) (control.HashesResult, error) {
	known := map[int64]blockhash.Value{}
	if blockhash.Count(f.Size) == 1 {
		digest, err := blockhash.Parse(f.BLAKE3)
		if err != nil {
			return control.HashesResult{}, err
		}
		known[0] = digest
	}
	return e.hashes(ctx, catalog.Transfer{Content: f.Content, Size: f.Size, Ranges: ranges.Span(0, f.Size)}, page, known)
}

// TransferHashes returns a page of the values of a transfer's file or,
// for an unfinished upload, of its durable blocks.
func (e *Engine) TransferHashes(ctx context.Context, t catalog.Transfer, page HashPage) (control.HashesResult, error) {
	if t.File == "" {
		return e.hashes(ctx, t, page, nil)
	}
	f, err := e.FileOf(ctx, t)
	if err != nil {
		return control.HashesResult{}, err
	}
	return e.FileHashes(ctx, f, page)
}

func (e *Engine) hashes(ctx context.Context, t catalog.Transfer, page HashPage, known map[int64]blockhash.Value) (result control.HashesResult, err error) {
	span := max(page.Span, 1)
	if page.First < 0 || page.Count < 0 || page.Span < 0 || span != 1 && span != blockhash.GroupBlocks {
		return result, control.Errorf(control.CodeInvalidRequest, "first and count cannot be negative, and span is 1 or %d", blockhash.GroupBlocks)
	}
	extent := t.Size
	if extent == control.UnknownSize {
		extent = t.Ranges.End()
	}
	result.Total = (blockhash.Count(extent) + span - 1) / span
	count := min(MaxHashes, max(result.Total-page.First, 0))
	if page.Count > 0 {
		count = min(count, page.Count)
	}

	var values []blockhash.Value
	switch {
	case count == 0:
	case span == 1:
		values, err = e.blockValues(ctx, t.Content, page.First, count, known)
	case t.Size == control.UnknownSize:
		values, err = e.catalog.GroupValues(ctx, t.Content, page.First, count)
	default:
		values, err = e.groupValues(ctx, t.Content, t.Size, page.First, count, known)
	}
	result.Hashes = make([]string, len(values))
	for i, v := range values {
		first := (page.First + int64(i)) * span
		if t.Ranges.Contains(ranges.Range{Start: first * blockhash.Size, End: blockhash.Range(first+span-1, t.Size).End}) {
			result.Hashes[i] = v.String()
		}
	}
	return result, err
}

// blockValues returns recorded block values, except where known has one.
func (e *Engine) blockValues(ctx context.Context, content string, first, count int64, known map[int64]blockhash.Value) ([]blockhash.Value, error) {
	if v, ok := known[first]; ok && count == 1 {
		return []blockhash.Value{v}, nil
	}
	values, err := e.catalog.BlockValues(ctx, content, first, count)
	for i := range values {
		if v, ok := known[first+int64(i)]; ok {
			values[i] = v
		}
	}
	return values, err
}

// groupValues returns the values of groups of a content. Known holds block values of its last group only.
func (e *Engine) groupValues(ctx context.Context, content string, size, first, count int64, known map[int64]blockhash.Value) ([]blockhash.Value, error) {
	last := blockhash.GroupCount(size) - 1
	values, err := e.catalog.GroupValues(ctx, content, first, min(count, last-first))
	if err != nil || first+count <= last {
		return values, err
	}
	blocks, err := e.blockValues(ctx, content, last*blockhash.GroupBlocks, blockhash.GroupLen(last, size), known)
	return append(values, blockhash.FoldGroup(blocks, size)), err
}
