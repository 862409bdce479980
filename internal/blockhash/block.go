// Package blockhash computes BLAKE3 digests from blocks that arrive in any order.
//
// BLAKE3 is a binary tree over the content, so an aligned block is a subtree with a
// chaining value of its own, and those values fold into the ordinary digest. A file
// of one block or less is its own root: there, the block's value is the digest.
package blockhash

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"io"
	"sync"

	"lukechampine.com/blake3/guts"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
)

// Size is the length of a block.
const Size = control.BlockSize

// stride is how much the vector code compresses in one call.
const stride = guts.MaxSIMD * guts.ChunkSize

// A Value is a digest or a chaining value. The zero Value stands for "not known".
type Value [32]byte

// Known reports whether v is not the zero Value.
func (v Value) Known() bool { return v != Value{} }

// String returns v in hex, or "" if it is not known.
func (v Value) String() string {
	if !v.Known() {
		return ""
	}
	return hex.EncodeToString(v[:])
}

// Parse reads 64 hex digits.
func Parse(text string) (Value, error) {
	raw, err := hex.DecodeString(text)
	if err != nil || len(raw) != len(Value{}) {
		return Value{}, fmt.Errorf("a BLAKE3 value is 64 hex digits, not %.80q", text)
	}
	return Value(raw), nil
}

func (v Value) words() (w [8]uint32) {
	for i := range w {
		w[i] = binary.LittleEndian.Uint32(v[4*i:])
	}
	return w
}

func valueOf(n guts.Node) (v Value) {
	for i, word := range guts.ChainingValue(n) {
		binary.LittleEndian.PutUint32(v[4*i:], word)
	}
	return v
}

// Count returns the number of blocks in a file. An empty file has one, which is empty.
func Count(size int64) int64 { return max(1, (size+Size-1)/Size) }

// Range returns the bytes of a block. The size may be [control.UnknownSize].
func Range(index, size int64) ranges.Range {
	r := ranges.Range{Start: index * Size, End: (index + 1) * Size}
	if size >= 0 {
		r.End = min(r.End, size)
	}
	return r
}

// Widen returns the bytes of all the blocks that s touches.
func Widen(s ranges.Set, size int64) ranges.Set {
	var wide []ranges.Range
	for r := range s.All() {
		wide = append(wide, ranges.Range{Start: r.Start / Size * Size, End: Range((r.End-1)/Size, size).End})
	}
	return ranges.Of(wide...)
}

// A Hasher computes the value of one block from its bytes, written in order.
type Hasher struct {
	index   int64
	strides int // how many of values are filled
	values  [Size / stride][8]uint32
	last    guts.Node // the latest whole stride, which is the block's top node if it stays alone
	carried int
	carry   [stride]byte
}

var hashers = sync.Pool{New: func() any { return new(Hasher) }}

// NewHasher returns a Hasher for the block with the given index.
func NewHasher(index int64) *Hasher {
	h := hashers.Get().(*Hasher)
	h.index, h.strides, h.carried = index, 0, 0
	return h
}

// Next returns the file offset of the byte that h needs next.
func (h *Hasher) Next() int64 { return h.index*Size + int64(h.strides*stride+h.carried) }

// Add hashes the next bytes. They must not reach past the end of the block.
func (h *Hasher) Add(p []byte) {
	if h.carried > 0 {
		n := copy(h.carry[h.carried:], p)
		if h.carried += n; h.carried < stride {
			return
		}
		h.compress(&h.carry, stride)
		p = p[n:]
	}
	for ; len(p) >= stride; p = p[stride:] {
		h.compress((*[stride]byte)(p), stride)
	}
	h.carried = copy(h.carry[:], p)
}

func (h *Hasher) compress(buf *[stride]byte, n int) {
	counter := uint64(h.index*Size+int64(h.strides)*stride) / guts.ChunkSize
	h.last = guts.CompressBuffer(buf, n, &guts.IV, counter, 0)
	h.values[h.strides] = guts.ChainingValue(h.last)
	h.strides++
}

var readBuffers = sync.Pool{New: func() any { return new([256 << 10]byte) }}

// AddFrom hashes the bytes of src from Next up to the file offset end.
func (h *Hasher) AddFrom(src io.ReaderAt, end int64) error {
	if h.Next() >= end {
		return nil
	}
	buf := readBuffers.Get().(*[256 << 10]byte)
	defer readBuffers.Put(buf)
	for h.Next() < end {
		p := buf[:min(int64(len(buf)), end-h.Next())]
		if n, err := src.ReadAt(p, h.Next()); n < len(p) {
			return fmt.Errorf("read block %d: %w", h.index, err)
		}
		h.Add(p)
	}
	return nil
}

// Finish returns the block's value in a file of the given size, which may be
// [control.UnknownSize] for a whole block of a stream. It ends the use of h.
func (h *Hasher) Finish(size int64) Value {
	defer hashers.Put(h)
	if h.carried > 0 || h.strides == 0 {
		h.compress(&h.carry, h.carried)
	}
	top := h.last
	if h.strides > 1 {
		top = join(h.values[:h.strides])
	}
	if size >= 0 && size <= Size {
		top.Flags |= guts.FlagRoot
	}
	return valueOf(top)
}

// Sum returns the value of a block whose bytes are p.
func Sum(p []byte, index, size int64) Value {
	h := NewHasher(index)
	h.Add(p)
	return h.Finish(size)
}

// SumFrom returns the value of a block that it reads from src.
func SumFrom(src io.ReaderAt, index, size int64) (Value, error) {
	h := NewHasher(index)
	if err := h.AddFrom(src, Range(index, size).End); err != nil {
		return Value{}, err
	}
	return h.Finish(size), nil
}
