package client

import (
	"context"
	"fmt"
	"io"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
)

// maxRepairs bounds the rounds of moving differing blocks again. One is enough
// unless a disk at either end keeps changing its answer.
const maxRepairs = 2

// hashes returns count of the server's values, each over span blocks. One that it lacks is zero.
func (cn *conn) hashes(ctx context.Context, ref Ref, span, first, count int64) ([]blockhash.Value, error) {
	var values []blockhash.Value
	for have := int64(0); have < count; have = int64(len(values)) {
		req := ref.request(control.OpHashes)
		req.Span, req.First, req.Count = span, first+have, count-have
		var page control.HashesResult
		if err := cn.ask(ctx, req, &page); err != nil {
			return nil, err
		}
		if n := int64(len(page.Hashes)); n == 0 || n > req.Count {
			return nil, fmt.Errorf("the server gave %d block values when asked for %d", n, req.Count)
		}
		for _, text := range page.Hashes {
			v, _ := blockhash.Parse(text) // what is no value matches nothing
			values = append(values, v)
		}
	}
	return values, nil
}

// differing returns the blocks in which local differs from the server's copy,
// and takes them out of tree, which holds local's values.
func (cn *conn) differing(ctx context.Context, ref Ref, local io.ReaderAt, size int64, tree *blockhash.Tree) (ranges.Set, error) {
	groups, err := cn.hashes(ctx, ref, blockhash.GroupBlocks, 0, blockhash.GroupCount(size))
	if err != nil {
		return ranges.Set{}, err
	}
	var different []ranges.Range
	for g, value := range groups {
		group := int64(g)
		if value.Known() && value == tree.Group(group) {
			continue
		}
		first := group * blockhash.GroupBlocks
		theirs, err := cn.hashes(ctx, ref, 1, first, blockhash.GroupLen(group, size))
		if err != nil {
			return ranges.Set{}, err
		}
		tree.ForgetGroup(group)
		for i, their := range theirs {
			index := first + int64(i)
			ours, err := blockhash.SumFrom(local, index, size)
			if err != nil {
				return ranges.Set{}, err
			}
			if ours == their {
				tree.Set(index, ours)
			} else {
				different = append(different, blockhash.Range(index, size))
			}
		}
	}
	return coarsen(ranges.Of(different...)), nil
}

// coarsen fills the smallest gaps of a set until it has few enough ranges for one message.
func coarsen(set ranges.Set) ranges.Set {
	const maxRanges = 8192
	for gap := int64(blockhash.Size); set.Count() > maxRanges; gap *= 2 {
		var merged []ranges.Range
		for r := range set.All() {
			if last := len(merged) - 1; last >= 0 && r.Start-merged[last].End <= gap {
				merged[last].End = r.End
			} else {
				merged = append(merged, r)
			}
		}
		set = ranges.Of(merged...)
	}
	return set
}

// rehash adds to tree, in the background, the blocks of local that lie in present.
// The function that it returns stops that. Whatever is left, or failed, is Tree.Digest's to do.
func rehash(ctx context.Context, tree *blockhash.Tree, local io.ReaderAt, present ranges.Set) (stop func()) {
	if present.Empty() {
		return func() {}
	}
	ctx, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = tree.Fill(ctx, local, present)
	}()
	return func() {
		cancel()
		<-done
	}
}
