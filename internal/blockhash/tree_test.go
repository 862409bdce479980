package blockhash

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"testing"

	"lukechampine.com/blake3"
	"pgregory.net/rapid"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
)

// endless is a file of any size, made of repeats of noise. It notes what was read.
type endless struct{ read ranges.Set }

func (e *endless) ReadAt(p []byte, offset int64) (int, error) {
	for n := 0; n < len(p); {
		n += copy(p[n:], noise[(offset+int64(n))%int64(len(noise)):])
	}
	e.read = e.read.Add(ranges.Range{Start: offset, End: offset + int64(len(p))})
	return len(p), nil
}

func TestGroupsFoldIntoTheDigest(t *testing.T) {
	const group = GroupBlocks * Size
	// The sizes ascend, so that one pass over the content serves them all.
	reference, hashed := blake3.New(32, nil), int64(0)
	var whole []Value
	for _, size := range []int64{group - 1, group, group + 1, group + Size, group + Size + 1, 2 * group, 2*group + 3*Size + 7} {
		if _, err := io.CopyBuffer(reference, io.NewSectionReader(new(endless), hashed, size-hashed), make([]byte, Size)); err != nil {
			t.Fatal(err)
		}
		hashed = size
		want := Value(reference.Sum(nil))

		sum := func(index, size int64) Value {
			v, err := SumFrom(new(endless), index, size)
			if err != nil {
				t.Fatal(err)
			}
			return v
		}
		for int64(len(whole)) < Count(size)-1 {
			whole = append(whole, sum(int64(len(whole)), control.UnknownSize))
		}
		blocks := append(slices.Clone(whole), sum(Count(size)-1, size))
		if got := Digest(blocks); got != want {
			t.Errorf("size %d: the blocks give %v, want %v", size, got, want)
		}

		tree, src := NewTree(size), new(endless)
		for index, v := range slices.Backward(blocks) {
			tree.Set(int64(index), v)
		}
		if got, err := tree.Digest(t.Context(), src); got != want || !src.read.Empty() {
			t.Errorf("size %d: the groups give %v, %v after reading %v; want %v", size, got, err, src.read, want)
		}
		if len(tree.blocks) > 0 {
			t.Errorf("size %d: complete groups still hold their blocks", size)
		}
		if streamed := FoldGroup(blocks[:GroupBlocks], control.UnknownSize); (streamed == tree.Group(0)) != (size > group) {
			t.Errorf("size %d: a stream's first group must be the file's only if more follows", size)
		}
	}
}

func TestFeedTakesPiecesInAnyOrder(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		size := sizes.Draw(rt, "size")
		tree := NewTree(size)
		feed, end := tree.NewFeed(), int64(0)
		for range rapid.IntRange(0, 12).Draw(rt, "pieces") {
			// A piece follows the last, starts a block, or lands anywhere: a gap or a repeat.
			start := rapid.OneOf(rapid.Just(end), rapid.Just(end/Size*Size), rapid.Int64Range(0, size)).Draw(rt, "start")
			end = min(size, start+sizes.Draw(rt, "length"))
			feed.Add(noise[start:end], start)
		}
		if got, err := tree.Digest(t.Context(), new(endless)); got != blake3.Sum256(noise[:size]) {
			rt.Fatalf("digest %v, %v", got, err)
		}
	})
}

func TestOnlyUnseenBlocksAreRead(t *testing.T) {
	const size = 4*Size + 5
	tree, src := NewTree(size), new(endless)
	var feeds sync.WaitGroup
	for _, r := range []ranges.Range{{Start: 0, End: Size + 9}, {Start: 3*Size - 9, End: size}} {
		feeds.Go(func() {
			feed := tree.NewFeed()
			for at := r.Start; at < r.End; at += 100_000 {
				feed.Add(noise[at:min(at+100_000, r.End)], at)
			}
		})
	}
	feeds.Wait()

	err := tree.Fill(t.Context(), src, ranges.Span(0, 3*Size-1))
	if want := ranges.Span(Size, 2*Size); err != nil || !src.read.Equal(want) || tree.Group(0).Known() {
		t.Errorf("Fill read %v, %v; want %v and an incomplete group", src.read, err, want)
	}
	src = new(endless)
	got, err := tree.Digest(t.Context(), src)
	if want := ranges.Span(2*Size, 3*Size); got != blake3.Sum256(noise[:size]) || !src.read.Equal(want) {
		t.Errorf("Digest gave %v, %v and read %v; want %v read", got, err, src.read, want)
	}
}

func TestForgottenGroupIsHashedAgain(t *testing.T) {
	tree := NewTree(10)
	tree.Set(0, Value{1})
	tree.Set(0, Value{2})
	if got := tree.Group(0); got != (Value{1}) {
		t.Errorf("a complete group changed to %v", got)
	}
	tree.ForgetGroup(0)
	if got, err := tree.Digest(t.Context(), new(endless)); got != blake3.Sum256(noise[:10]) {
		t.Errorf("digest %v, %v", got, err)
	}
}

func TestUnknownValueGivesNoDigest(t *testing.T) {
	for _, values := range [][]Value{nil, {{}}, {{1}, {}, {3}}} {
		if got := Digest(values); got.Known() || got.String() != "" {
			t.Errorf("Digest(%v) = %v", values, got)
		}
	}
}

func TestDigestStopsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	src := new(endless)
	if _, err := NewTree(3*Size).Digest(ctx, src); !errors.Is(err, context.Canceled) || !src.read.Empty() {
		t.Errorf("got %v after reading %v", err, src.read)
	}
}
