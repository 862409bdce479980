package blockhash

import (
	"bytes"
	"errors"
	"flag"
	"io"
	"math/rand/v2"
	"strings"
	"testing"

	"lukechampine.com/blake3"
	"pgregory.net/rapid"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
)

// TestMain fixes the properties' seed; -rapid.seed=0 draws a new one.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	m.Run()
}

// noise has an odd length, so that no two blocks cut from repeats of it are alike.
var noise = func() []byte {
	p := make([]byte, 5*Size+1)
	_, _ = rand.NewChaCha8([32]byte{}).Read(p)
	return p
}()

// sizes favours the edges of BLAKE3's own blocks and chunks, of strides and of blocks.
var sizes = rapid.Custom(func(t *rapid.T) int64 {
	unit := rapid.SampledFrom([]int64{Size, stride, 1024, 64, 1}).Draw(t, "unit")
	size := unit*rapid.Int64Range(0, 5*Size/unit).Draw(t, "count") + rapid.Int64Range(-1, 1).Draw(t, "beside")
	return max(size, 0)
})

func TestBlocksFoldIntoTheDigest(t *testing.T) {
	for _, edge := range []int64{1, 64, 1024, 2048, stride, 2 * stride, 3 * stride, Size, Size + stride, 2 * Size, 3 * Size, 5 * Size} {
		for size := edge - 1; size <= edge+1; size++ {
			values := make([]Value, Count(size))
			for i := range Count(size) {
				r := Range(i, size)
				values[i] = Sum(noise[r.Start:r.End], i, size)
			}
			if got, want := Digest(values), Value(blake3.Sum256(noise[:size])); got != want {
				t.Errorf("size %d: digest %v, want %v", size, got, want)
			}
		}
	}
}

func TestEmptyFileHasThePublishedDigest(t *testing.T) {
	if got := Sum(nil, 0, 0).String(); got != "af1349b9f5f9a1a6a0404dea36dcc9499bcb25c9adc112b7cc9a93cae41f3262" {
		t.Errorf("got %s", got)
	}
}

func TestHasherTakesWritesOfAnyLength(t *testing.T) {
	lengths := rapid.OneOf(rapid.Int64Range(0, 3*stride), rapid.Int64Range(stride-1, stride+1), rapid.Int64Range(0, Size))
	rapid.Check(t, func(t *rapid.T) {
		size := sizes.Draw(t, "size")
		var values []Value
		for index := range Count(size) {
			h, block := NewHasher(index), Range(index, size)
			at := block.Start
			for _, n := range rapid.SliceOfN(lengths, 0, 8).Draw(t, "writes") {
				end := min(at+n, block.End)
				h.Add(noise[at:end])
				if at = end; h.Next() != at {
					t.Fatalf("Next = %d, want %d", h.Next(), at)
				}
			}
			if err := h.AddFrom(bytes.NewReader(noise[:size]), block.End); err != nil {
				t.Fatal(err)
			}
			values = append(values, h.Finish(size))
		}
		if got, want := Digest(values), Value(blake3.Sum256(noise[:size])); got != want {
			t.Fatalf("digest %v, want %v", got, want)
		}
	})
}

func TestBlockOfAStreamIsNeverTheRoot(t *testing.T) {
	streamed := Sum(noise[:Size], 0, control.UnknownSize)
	if streamed != Sum(noise[:Size], 0, Size+1) || streamed == Sum(noise[:Size], 0, Size) {
		t.Error("a stream's first block must be hashed as if more followed")
	}
}

func TestValueDependsOnTheWholeIndex(t *testing.T) {
	// 4 GiB is where 32 bits of offset run out, and 4 TiB 32 bits of chunk counter.
	first := Sum(noise[:Size], 0, control.UnknownSize)
	for _, index := range []int64{1, 1 << 12, 1 << 22} {
		if Sum(noise[:Size], index, control.UnknownSize) == first {
			t.Errorf("block %d has the value of block 0", index)
		}
	}
}

func TestShortSourceIsAnError(t *testing.T) {
	_, err := SumFrom(bytes.NewReader(noise[:Size+10]), 1, Size+11)
	if !errors.Is(err, io.EOF) || !strings.Contains(err.Error(), "block 1") {
		t.Errorf("got %v", err)
	}
}

func TestWiden(t *testing.T) {
	for _, c := range []struct {
		set  ranges.Set
		size int64
		want ranges.Set
	}{
		{ranges.Set{}, Size, ranges.Set{}},
		{ranges.Span(Size, 2*Size), 3 * Size, ranges.Span(Size, 2*Size)},
		{ranges.Span(Size-1, Size+1), Size + 5, ranges.Span(0, Size+5)},
		{ranges.Span(1, 2).Union(ranges.Span(2*Size, 2*Size+1)), control.UnknownSize, ranges.Span(0, Size).Union(ranges.Span(2*Size, 3*Size))},
	} {
		if got := Widen(c.set, c.size); !got.Equal(c.want) {
			t.Errorf("Widen(%v, %d) = %v, want %v", c.set, c.size, got, c.want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"", strings.Repeat("aB", 32), strings.Repeat("a", 62), strings.Repeat("a", 66), strings.Repeat("g", 64)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		v, err := Parse(text)
		if valid := len(text) == 64 && strings.Trim(text, "0123456789abcdefABCDEF") == ""; valid != (err == nil) {
			t.Fatalf("Parse(%q) gives %v", text, err)
		}
		if v.Known() && v.String() != strings.ToLower(text) {
			t.Fatalf("Parse(%q) = %v", text, v)
		}
	})
}
