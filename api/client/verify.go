package client

import (
	"context"
	"slices"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
)

const (
	groupSize = blockhash.GroupBlocks * blockhash.Size
	// maxGroups bounds the block values held at once, which then cover 4 GiB.
	maxGroups = 16
)

// A verifier holds block values of a file that it has checked against the file's digest.
type verifier struct {
	file   control.File
	groups []blockhash.Value
	blocks map[int64][]blockhash.Value // by group
}

func newVerifier(file control.File) *verifier {
	v := &verifier{file: file, blocks: map[int64][]blockhash.Value{}}
	digest, _ := blockhash.Parse(file.BLAKE3) // checkFile has seen it
	if blockhash.GroupCount(file.Size) == 1 {
		v.groups = []blockhash.Value{digest}
	}
	if blockhash.Count(file.Size) == 1 {
		v.blocks[0] = v.groups
	}
	return v
}

func damaged(file control.File, what string) error {
	return control.Errorf(control.CodeDamaged, "the server's copy of %q is damaged: %s; upload the file again", file.Name, what)
}

// reportDamage has the server check a block that arrived wrong, if there is one.
// Once it knows of the damage, uploading the same file again replaces the content.
func (l *line) reportDamage(ctx context.Context, ref Ref, block ranges.Range) {
	if block.Len() > 0 {
		req := ref.request(control.OpVerify)
		req.First = block.Start / blockhash.Size
		l.tidy(ctx, req)
	}
}

// load fetches the values of the blocks in span, which touches at most maxGroups groups.
func (v *verifier) load(ctx context.Context, cn *conn, ref Ref, span ranges.Range) error {
	size := v.file.Size
	if v.groups == nil {
		groups, err := cn.hashes(ctx, ref, blockhash.GroupBlocks, 0, blockhash.GroupCount(size))
		if err != nil {
			return err
		}
		if blockhash.Digest(groups).String() != v.file.BLAKE3 {
			return damaged(v.file, "its block values do not make its digest")
		}
		v.groups = groups
	}
	first, last := span.Start/groupSize, max(span.End-1, 0)/groupSize
	if len(v.blocks) > maxGroups {
		clear(v.blocks)
	}
	for first <= last && v.blocks[first] != nil {
		first++
	}
	if first > last {
		return nil
	}
	values, err := cn.hashes(ctx, ref, 1, first*blockhash.GroupBlocks, (last-first)*blockhash.GroupBlocks+blockhash.GroupLen(last, size))
	if err != nil {
		return err
	}
	for blocks := range slices.Chunk(values, blockhash.GroupBlocks) {
		if blockhash.FoldGroup(blocks, size) != v.groups[first] {
			return damaged(v.file, "its block values do not make its digest")
		}
		v.blocks[first] = blocks
		first++
	}
	return nil
}

// value returns the value of a block that load has covered.
func (v *verifier) value(index int64) blockhash.Value {
	return v.blocks[index/blockhash.GroupBlocks][index%blockhash.GroupBlocks]
}

// An assembler puts chunks together into blocks, and passes on only those that verify.
type assembler struct {
	verifier *verifier
	// missing is whole blocks, but for what block holds of the first. They come in ascending order.
	missing ranges.Set
	block   []byte
	bad     ranges.Range // the block that did not verify, if any
	// deliver must not keep data.
	deliver func(index int64, data []byte) error
}

// WriteAt takes the next missing bytes.
func (a *assembler) WriteAt(p []byte, offset int64) (int, error) {
	size, total := a.verifier.file.Size, len(p)
	if next := a.missing.First(); offset != next.Start || int64(len(p)) > next.Len() {
		return 0, control.Errorf(control.CodeInvalidRange, "the server sent %d bytes at %d when %v was due", len(p), offset, next)
	}
	for len(p) > 0 {
		index := offset / blockhash.Size
		block := blockhash.Range(index, size)
		if a.block == nil {
			a.block = make([]byte, min(size, blockhash.Size))
		}
		n := copy(a.block[offset-block.Start:block.Len()], p)
		a.missing = a.missing.Subtract(ranges.Span(offset, offset+int64(n)))
		if p, offset = p[n:], offset+int64(n); offset < block.End {
			break
		}
		data := a.block[:block.Len()]
		if blockhash.Sum(data, index, size) != a.verifier.value(index) {
			a.bad = block
			return 0, damaged(a.verifier.file, "the bytes "+block.String()+" do not match its digest")
		}
		if err := a.deliver(index, data); err != nil {
			return 0, final{err}
		}
	}
	return total, nil
}
