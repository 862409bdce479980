package blockhash

import (
	"context"
	"io"
	"sync"

	"github.com/haul/haul/api/ranges"
)

// A Tree collects the block values of a file of known size, in any order. Once a
// group is complete it keeps only the group's value. It is safe for concurrent use.
type Tree struct {
	size int64

	mu     sync.Mutex
	groups map[int64]Value
	blocks map[int64][]Value // of the groups that are not complete
}

// NewTree returns an empty Tree.
func NewTree(size int64) *Tree {
	return &Tree{size: size, groups: map[int64]Value{}, blocks: map[int64][]Value{}}
}

// Set records a block's value, unless its group is complete.
func (t *Tree) Set(index int64, v Value) {
	t.mu.Lock()
	defer t.mu.Unlock()
	group := index / GroupBlocks
	if t.groups[group].Known() {
		return
	}
	if t.blocks[group] == nil {
		t.blocks[group] = make([]Value, GroupLen(group, t.size))
	}
	t.blocks[group][index%GroupBlocks] = v
	if folded := FoldGroup(t.blocks[group], t.size); folded.Known() {
		t.groups[group] = folded
		delete(t.blocks, group)
	}
}

func (t *Tree) has(index int64) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	group := index / GroupBlocks
	return t.groups[group].Known() || t.blocks[group] != nil && t.blocks[group][index%GroupBlocks].Known()
}

// Group returns a group's value, or the zero Value if it is not complete.
func (t *Tree) Group(group int64) Value {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.groups[group]
}

// ForgetGroup drops what is known of a group's blocks.
func (t *Tree) ForgetGroup(group int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.groups, group)
	delete(t.blocks, group)
}

// Fill hashes, from src, each block that has no value yet and lies wholly in present.
func (t *Tree) Fill(ctx context.Context, src io.ReaderAt, present ranges.Set) error {
	for index := range Count(t.size) {
		if !present.Contains(Range(index, t.size)) || t.has(index) {
			continue
		}
		if err := context.Cause(ctx); err != nil {
			return err
		}
		v, err := SumFrom(src, index, t.size)
		if err != nil {
			return err
		}
		t.Set(index, v)
	}
	return nil
}

// Digest returns the file's digest, after hashing from src the blocks that have no value yet.
func (t *Tree) Digest(ctx context.Context, src io.ReaderAt) (Value, error) {
	if err := t.Fill(ctx, src, ranges.Span(0, t.size)); err != nil {
		return Value{}, err
	}
	groups := make([]Value, GroupCount(t.size))
	for i := range groups {
		groups[i] = t.Group(int64(i))
	}
	return Digest(groups), nil
}

// A Feed hashes bytes into a Tree as they pass. It finds the value of each block
// whose bytes it sees whole and in order, and leaves the others to [Tree.Fill].
// A Feed is for one goroutine.
type Feed struct {
	tree   *Tree
	hasher *Hasher
}

// NewFeed returns a Feed into t.
func (t *Tree) NewFeed() *Feed { return &Feed{tree: t} }

// Add hashes p, the bytes at offset.
func (f *Feed) Add(p []byte, offset int64) {
	for len(p) > 0 && offset < f.tree.size {
		index := offset / Size
		block := Range(index, f.tree.size)
		n := min(int64(len(p)), block.End-offset)
		if offset == block.Start {
			f.hasher = NewHasher(index)
		}
		if f.hasher != nil && f.hasher.Next() == offset {
			f.hasher.Add(p[:n])
			if offset+n == block.End {
				f.tree.Set(index, f.hasher.Finish(f.tree.size))
				f.hasher = nil
			}
		}
		p, offset = p[n:], offset+n
	}
}
