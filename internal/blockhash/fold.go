package blockhash

import (
	"math/bits"
	"slices"

	"lukechampine.com/blake3/guts"

	"github.com/haul/haul/api/control"
)

// GroupBlocks is the number of blocks in a group. Keeping one value for each group
// instead of each block lets a 5 TiB file be checked in under 1 MiB of memory.
const GroupBlocks = control.GroupBlocks

// GroupCount returns the number of groups in a file.
func GroupCount(size int64) int64 { return (Count(size) + GroupBlocks - 1) / GroupBlocks }

// GroupLen returns the number of blocks in a group of a file.
func GroupLen(group, size int64) int64 { return min(GroupBlocks, Count(size)-group*GroupBlocks) }

// FoldGroup returns a group's value from those of all its blocks, or the zero Value
// if one is not known. Like a block's, the value of a file's only group is the digest.
// The size may be [control.UnknownSize] for a whole group of a stream.
func FoldGroup(blocks []Value, size int64) Value {
	if size >= 0 && GroupCount(size) == 1 {
		return Digest(blocks)
	}
	return fold(blocks, 0)
}

// Digest returns a file's digest from the values of all its blocks, or of all its
// groups, or the zero Value if one is not known.
func Digest(values []Value) Value { return fold(values, guts.FlagRoot) }

func fold(values []Value, flags uint32) Value {
	if len(values) == 0 || slices.Contains(values, Value{}) {
		return Value{}
	}
	if len(values) == 1 {
		return values[0]
	}
	words := make([][8]uint32, len(values))
	for i, v := range values {
		words[i] = v.words()
	}
	top := join(words)
	top.Flags |= flags
	return valueOf(top)
}

// join returns the node above two or more subtrees, all but the last of one size.
// It overwrites values.
func join(values [][8]uint32) guts.Node {
	if bits.OnesCount(uint(len(values))) == 1 {
		return guts.MergeEigentree(values, &guts.IV, 0)
	}
	side := func(values [][8]uint32) [8]uint32 {
		if len(values) == 1 {
			return values[0]
		}
		return guts.ChainingValue(join(values))
	}
	left := 1 << (bits.Len(uint(len(values))) - 1)
	return guts.ParentNode(side(values[:left]), side(values[left:]), &guts.IV, 0)
}
