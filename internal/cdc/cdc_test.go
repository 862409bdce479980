package cdc_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/iotest"

	"lukechampine.com/blake3"

	"github.com/haul/haul/internal/cdc"
)

func content(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

func cut(t *testing.T, src io.Reader, average int64) (pieces []cdc.Piece, joined []byte) {
	t.Helper()
	err := cdc.Cut(src, average, func(p cdc.Piece, data []byte) error {
		if digest := blake3.Sum256(data); int(p.Length) != len(data) || p.Fingerprint != binary.BigEndian.Uint64(digest[:]) {
			t.Errorf("the piece %+v does not describe its %d bytes", p, len(data))
		}
		pieces, joined = append(pieces, p), append(joined, data...)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return pieces, joined
}

func TestPiecesMakeTheContent(t *testing.T) {
	for _, data := range [][]byte{nil, content(1), content(1023), content(3<<20 + 1), make([]byte, 3<<20)} {
		for _, average := range []int64{cdc.MinAverage, cdc.MaxAverage} {
			pieces, joined := cut(t, iotest.HalfReader(bytes.NewReader(data)), average)
			var packed []byte
			for _, p := range pieces {
				packed = p.Append(packed)
			}
			if unpacked, err := cdc.Unpack(packed); !bytes.Equal(joined, data) || !slices.Equal(unpacked, pieces) {
				t.Errorf("%d bytes at the average %d do not come back: %v", len(data), average, err)
			}
		}
	}
}

// Programs of different releases must cut alike, so a new version of the library may not move a cut.
func TestCutsStayWhereTheyAre(t *testing.T) {
	for average, want := range map[int64][]uint32{
		cdc.MinAverage: {4730, 4443, 3865, 4694, 4896},
		64 << 10:       {57769, 72151, 75615, 68222, 85207},
	} {
		pieces, _ := cut(t, bytes.NewReader(content(1<<20)), average)
		var got []uint32
		for _, p := range pieces[:5] {
			got = append(got, p.Length)
		}
		if !slices.Equal(got, want) {
			t.Errorf("at the average %d the first pieces have the lengths %v, want %v", average, got, want)
		}
	}
}

func TestInsertionCostsFewPieces(t *testing.T) {
	data := content(1 << 20)
	before, _ := cut(t, bytes.NewReader(data), cdc.MinAverage)
	after, _ := cut(t, bytes.NewReader(slices.Insert(data, 500_000, []byte("ten bytes.")...)), cdc.MinAverage)
	if fresh := slices.DeleteFunc(after, func(p cdc.Piece) bool { return slices.Contains(before, p) }); len(fresh) < 1 || len(fresh) > 3 {
		t.Fatalf("%d pieces are new, want 1 to 3", len(fresh))
	}
}

func TestFailedReadIsNoEnd(t *testing.T) {
	src := io.MultiReader(bytes.NewReader(content(100_000)), iotest.ErrReader(io.ErrUnexpectedEOF))
	if err := cdc.Cut(src, cdc.MinAverage, func(cdc.Piece, []byte) error { return nil }); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Fatalf("Cut: %v, want the reader's error", err)
	}
}

func TestAverage(t *testing.T) {
	for size, want := range map[int64]int64{0: 4 << 10, 1 << 20: 4 << 10, 1 << 30: 64 << 10, 5 << 40: 256 << 10} {
		if got := cdc.Average(size); got != want || !cdc.IsAverage(got) {
			t.Errorf("Average(%d) = %d, want %d", size, got, want)
		}
	}
}
