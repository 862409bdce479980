package migrate

import (
	"context"
	"errors"
	"io"
	"syscall"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/storage"
)

// An original is content in the source, with the block values on record for it. It is for one goroutine.
type original struct {
	catalog *catalog.Catalog
	catalog.Content
	object storage.Object

	first  int64 // the index of values[0]
	values []blockhash.Value
	buffer []byte
}

// value returns what a block should hash to.
func (o *original) value(ctx context.Context, index int64) (_ blockhash.Value, err error) {
	if o.BLAKE3 != "" && blockhash.Count(o.Size) == 1 {
		digest, _ := blockhash.Parse(o.BLAKE3) // a malformed one matches nothing
		return digest, nil
	}
	if first := index - index%blockhash.GroupBlocks; o.values == nil || o.first != first {
		o.first = first
		if o.values, err = o.catalog.BlockValues(ctx, o.Key, first, blockhash.GroupBlocks); err != nil {
			return blockhash.Value{}, err
		}
	}
	return o.values[index-o.first], nil
}

// foldsToDigest reports whether a file's block values make its digest. If so, to check each block is to check the digest.
func (o *original) foldsToDigest(ctx context.Context) (bool, error) {
	tree := blockhash.NewTree(o.Size)
	for index := range blockhash.Count(o.Size) {
		value, err := o.value(ctx, index)
		if err != nil {
			return false, err
		}
		tree.Set(index, value)
	}
	groups := make([]blockhash.Value, blockhash.GroupCount(o.Size))
	for i := range groups {
		groups[i] = tree.Group(int64(i))
	}
	return blockhash.Digest(groups).String() == o.BLAKE3, nil
}

// read returns the bytes of r, which lies in one block, until the next call. It gives zeros for those that are lost.
// They are sound if none is lost and, if they are the whole block, they have its value.
func (o *original) read(ctx context.Context, r ranges.Range) (p []byte, sound bool, err error) {
	if int64(len(o.buffer)) < r.Len() {
		o.buffer = make([]byte, r.Len())
	}
	p = o.buffer[:r.Len()]
	if n, err := o.object.ReadAt(p, r.Start); n < len(p) {
		clear(p[n:])
		if errors.Is(err, io.EOF) || errors.Is(err, syscall.EIO) {
			err = nil
		}
		return p, false, err
	}
	index := r.Start / blockhash.Size
	if r != blockhash.Range(index, o.Size) {
		return p, true, nil
	}
	want, err := o.value(ctx, index)
	return p, blockhash.Sum(p, index, o.Size) == want, err
}
