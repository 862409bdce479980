// Package cdc cuts content into pieces at places that the content itself decides, so that
// two versions of a file share most pieces however bytes were inserted or deleted.
//
// Both ends of an upload must cut alike, so the rule here is part of the protocol. If they
// did not, or if two pieces had one fingerprint, only time would be lost: the digest decides.
package cdc

import (
	"encoding/binary"
	"errors"
	"io"
	"math/bits"

	chunkers "github.com/PlakarKorp/go-cdc-chunkers"
	_ "github.com/PlakarKorp/go-cdc-chunkers/chunkers/fastcdc" // registers the algorithm

	"github.com/haul/haul/internal/blockhash"
)

// The bounds on the usual length of a piece, which is a power of two.
// A piece is from a quarter of that to four times, and so fits one block.
const (
	MinAverage = 4 << 10
	MaxAverage = blockhash.Size / 4
)

// Average returns the length that suits a file: about twice the root of its size,
// which balances the list of pieces against the piece that each change costs.
func Average(size int64) int64 {
	return min(max(int64(2)<<(bits.Len64(uint64(size))/2), MinAverage), MaxAverage)
}

// IsAverage reports whether Cut takes n.
func IsAverage(n int64) bool {
	return MinAverage <= n && n <= MaxAverage && bits.OnesCount64(uint64(n)) == 1
}

// A Piece is a length, and the first 8 bytes of the BLAKE3 digest of that many bytes.
type Piece struct {
	Length      uint32
	Fingerprint uint64
}

const packedLen = 4 + 8

// Append adds the piece, big-endian, to a packed list.
func (p Piece) Append(list []byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(list, p.Length), p.Fingerprint)
}

// Unpack reads a list that Append made.
func Unpack(list []byte) ([]Piece, error) {
	if len(list)%packedLen != 0 {
		return nil, errors.New("the list of pieces is cut short")
	}
	pieces := make([]Piece, 0, len(list)/packedLen)
	for ; len(list) > 0; list = list[packedLen:] {
		pieces = append(pieces, Piece{binary.BigEndian.Uint32(list), binary.BigEndian.Uint64(list[4:])})
	}
	return pieces, nil
}

// Cut passes each piece of src to visit, with bytes that are valid for the call,
// until src ends or visit returns an error.
func Cut(src io.Reader, average int64, visit func(Piece, []byte) error) error {
	n := int(average)
	chunker, err := chunkers.NewChunkerBuffer("fastcdc-v1.0.0", src,
		&chunkers.ChunkerOpts{MinSize: n / 4, NormalSize: n, MaxSize: 4 * n}, make([]byte, max(8*n, 1<<20)))
	for err == nil {
		var data []byte
		if data, err = chunker.Next(); len(data) > 0 {
			digest := blockhash.Sum(data, 0, int64(len(data)))
			if err := visit(Piece{uint32(len(data)), binary.BigEndian.Uint64(digest[:])}, data); err != nil {
				return err
			}
		}
	}
	if err == io.EOF { //nolint:errorlint // only a bare EOF is a reader's clean end
		return nil
	}
	return err
}
