// Package storagetest checks a [storage.Backend] against its contract.
package storagetest

import (
	"bytes"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"errors"
	"io"
	"maps"
	mathrand "math/rand/v2"
	"strings"
	"sync"
	"testing"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/storage"
)

const (
	mib = 1 << 20
	// large spans three parts of a backend that uses the smallest that S3 allows.
	large   = 10*mib + 123
	unknown = -1
)

// Run runs the suite. Each call of open returns a backend over the same
// stored bytes and with nothing in memory, as after a restart.
func Run(t *testing.T, open func(t *testing.T) storage.Backend) {
	for name, test := range map[string]func(*testing.T, func(*testing.T) storage.Backend){
		"Sizes":                  testSizes,
		"OutOfOrder":             testOutOfOrder,
		"ResumeAfterCrash":       testResumeAfterCrash,
		"SmallPiecesMakeHeadway": testSmallPieces,
		"DiscardedBytesAreStale": testDiscard,
		"Resize":                 testResize,
		"FinishCanBeRepeated":    testRefinish,
		"SyncBesideWrites":       testConcurrentSync,
		"Delete":                 testDelete,
		"Put":                    testPut,
	} {
		t.Run(name, func(t *testing.T) { test(t, open) })
	}
}

func content(seed byte, size int) []byte {
	data := make([]byte, size)
	// The race detector makes generators that are written in Go slow; this one is assembly.
	block, _ := aes.NewCipher(bytes.Repeat([]byte{seed}, 16)) // the key's length is right
	cipher.NewCTR(block, make([]byte, aes.BlockSize)).XORKeyStream(data, data)
	return data
}

// A subject is one content under test, with the record that the engine would keep of it.
type subject struct {
	*testing.T
	open    func(*testing.T) storage.Backend
	backend storage.Backend
	spec    storage.Spec
	upload  storage.Upload
	chunk   [300_000]byte

	mu      sync.Mutex
	written ranges.Set
}

func newSubject(t *testing.T, open func(*testing.T) storage.Backend, size int64) *subject {
	s := &subject{T: t, open: open, spec: storage.Spec{Key: strings.ToLower(rand.Text()), New: true, Size: size, Notes: map[string]string{}}}
	t.Cleanup(s.close)
	s.restart()
	return s
}

func (s *subject) must(what string, err error) {
	s.Helper()
	if err != nil {
		s.Fatalf("%s: %v", what, err)
	}
}

func (s *subject) close() {
	if s.upload != nil {
		s.must("Close", s.upload.Close())
		s.upload = nil
	}
}

// restart forgets all that is not recorded, and stages the content again.
func (s *subject) restart() {
	s.Helper()
	s.close()
	s.backend = s.open(s.T)
	spec := s.spec
	spec.Notes = maps.Clone(spec.Notes)
	var err error
	s.upload, err = s.backend.Stage(s.Context(), spec)
	s.must("Stage", err)
	held := s.upload.Held()
	if extra := held.Subtract(s.spec.Durable); !extra.Empty() {
		s.Fatalf("Held includes %v, which was not durable", extra)
	}
	s.spec.New, s.spec.Durable, s.written = false, held, held
}

// restartHoldingAll is restart, for when nothing durable may be lost.
func (s *subject) restartHoldingAll() {
	s.Helper()
	durable := s.spec.Durable
	s.restart()
	if !s.spec.Durable.Equal(durable) {
		s.Fatalf("after a restart %v is held, but %v was durable", s.spec.Durable, durable)
	}
}

// write writes the bytes of r that are not written yet, in chunks.
func (s *subject) write(data []byte, r ranges.Range) {
	s.Helper()
	s.mu.Lock()
	fresh := s.written.Gaps(r)
	s.mu.Unlock()
	for gap := range fresh.All() {
		for gap.Len() > 0 {
			end := min(gap.End, (gap.Start/mib+1)*mib, gap.Start+int64(len(s.chunk)))
			chunk := s.chunk[:copy(s.chunk[:], data[gap.Start:end])]
			s.must("WriteAt", s.upload.WriteAt(s.Context(), chunk, gap.Start))
			clear(chunk) // the backend must not have kept it
			s.mu.Lock()
			s.written = s.written.Add(ranges.Range{Start: gap.Start, End: end})
			s.mu.Unlock()
			gap.Start = end
		}
	}
}

func (s *subject) sync() error {
	s.mu.Lock()
	written := s.written
	s.mu.Unlock()
	checkpoint, err := s.upload.Sync(s.Context(), written)
	if err != nil {
		return err
	}
	if !s.spec.Durable.Subtract(checkpoint.Durable).Empty() || !checkpoint.Durable.Subtract(written).Empty() {
		s.Errorf("Sync reports %v as durable, after %v and with %v written", checkpoint.Durable, s.spec.Durable, written)
	}
	s.spec.Durable = checkpoint.Durable
	maps.Copy(s.spec.Notes, checkpoint.Notes)
	maps.DeleteFunc(s.spec.Notes, func(_, value string) bool { return value == "" })
	return nil
}

func (s *subject) settle() {
	s.Helper()
	s.must("Flush", s.upload.Flush(s.Context()))
	s.must("Sync", s.sync())
	if !s.spec.Durable.Equal(s.written) {
		s.Fatalf("after Flush and Sync %v is durable, but %v was written", s.spec.Durable, s.written)
	}
}

func (s *subject) readBack(data []byte, r ranges.Range) {
	s.Helper()
	got := make([]byte, r.Len())
	s.must("ReadAt", s.upload.ReadAt(s.Context(), got, r.Start))
	if !bytes.Equal(got, data[r.Start:r.End]) {
		s.Fatalf("ReadAt %v returned other bytes than were written", r)
	}
}

// finish writes the rest of data, finishes, and checks what a fresh backend then reads.
func (s *subject) finish(data []byte) {
	s.Helper()
	size := int64(len(data))
	s.write(data, ranges.Range{End: size})
	s.must("Finish", s.upload.Finish(s.Context(), size))
	s.close()

	object, err := s.open(s.T).Open(s.Context(), s.spec.Key, size)
	s.must("Open", err)
	defer object.Close()
	got := make([]byte, 2*mib)
	for at := int64(0); at <= size; at += mib {
		want := data[at:min(at+mib, size)]
		n, err := object.ReadAt(got[:mib], at)
		if !bytes.Equal(got[:n], want) || n < mib && !errors.Is(err, io.EOF) {
			s.Fatalf("the %d bytes read at %d are not the %d written: %v", n, at, len(want), err)
		}
	}
	random := mathrand.New(mathrand.NewPCG(1, uint64(size))) //nolint:gosec // seeded, to repeat
	for range min(size, 5) {
		start := random.Int64N(size)
		p := got[:1+random.Int64N(min(size-start, 2*mib))]
		if n, err := object.ReadAt(p, start); n < len(p) || !bytes.Equal(p, data[start:start+int64(n)]) {
			s.Fatalf("ReadAt of %d bytes at %d returned %d wrong or too few: %v", len(p), start, n, err)
		}
	}
}

func testSizes(t *testing.T, open func(*testing.T) storage.Backend) {
	all := content(1, large)
	for _, size := range []int{0, 1, mib - 1, mib, mib + 1, 8 * mib, 10 * mib, large} {
		data := all[:size]
		newSubject(t, open, int64(size)).finish(data)

		stream := newSubject(t, open, unknown)
		stream.write(data, ranges.Range{End: int64(size)})
		if size%mib != 0 || size == mib {
			stream.readBack(data, ranges.Range{Start: int64((size - 1) / mib * mib), End: int64(size)})
		}
		stream.finish(data)
	}
}

func testOutOfOrder(t *testing.T, open func(*testing.T) storage.Backend) {
	const piece = 700_001
	data := content(2, large)
	for _, size := range []int64{large, unknown} {
		s := newSubject(t, open, size)
		order := mathrand.New(mathrand.NewPCG(2, 2)).Perm(large/piece + 1) //nolint:gosec // seeded, to repeat
		for n, i := range order {
			s.write(data, ranges.Range{Start: int64(i * piece), End: int64(min((i+1)*piece, large))})
			if n == len(order)/2 {
				s.settle()
				s.restartHoldingAll()
			}
		}
		s.finish(data)
	}
}

func testResumeAfterCrash(t *testing.T, open func(*testing.T) storage.Backend) {
	data := content(3, large)
	s := newSubject(t, open, large)
	s.write(data, ranges.Range{End: 9*mib + 77})
	s.settle()
	// What no checkpoint recorded must not show, even if it reached storage.
	s.write(content(4, large), ranges.Range{End: large})
	s.must("Flush", s.upload.Flush(s.Context()))
	s.restartHoldingAll()
	s.readBack(data, ranges.Range{Start: 9 * mib, End: 9*mib + 77})
	s.finish(data)
}

func testSmallPieces(t *testing.T, open func(*testing.T) storage.Backend) {
	const piece = 3*mib + 1000
	data := content(5, large)
	for _, size := range []int64{large, unknown} {
		s := newSubject(t, open, size)
		for end := int64(piece); end < large; end += piece {
			s.write(data, ranges.Range{End: end})
			s.settle()
			s.restartHoldingAll()
			s.readBack(data, ranges.Range{Start: end / mib * mib, End: end})
		}
		s.finish(data)
	}
}

func testDiscard(t *testing.T, open func(*testing.T) storage.Backend) {
	for _, size := range []int64{3 * mib, large} {
		for _, end := range []int64{size - 100, size} {
			before, after := content(6, int(size)), content(6, int(size))
			stale := ranges.Of(ranges.Range{Start: mib, End: 2 * mib}, ranges.Range{Start: size - 1000, End: size})
			for r := range stale.All() {
				copy(after[r.Start:r.End], content(7, mib))
			}
			s := newSubject(t, open, size)
			s.write(before, ranges.Range{End: end})
			s.settle()
			s.spec.Durable = s.spec.Durable.Subtract(stale)
			s.restart()
			s.finish(after)
		}
	}
}

func testResize(t *testing.T, open func(*testing.T) storage.Backend) {
	data := content(8, large)
	for _, sizes := range [][2]int64{{6*mib + 5, large}, {large, 6*mib + 5}, {3 * mib, large}, {large, 3 * mib}, {large, 0}} {
		s := newSubject(t, open, sizes[0])
		s.write(data, ranges.Range{End: sizes[0]})
		s.settle()
		s.spec.Size = sizes[1]
		s.spec.Durable = ranges.Span(0, (min(sizes[0], sizes[1])-1)/mib*mib)
		s.restart()
		s.finish(data[:sizes[1]])
	}
}

func testRefinish(t *testing.T, open func(*testing.T) storage.Backend) {
	for _, length := range []int{0, 1000, large} {
		for _, size := range []int64{int64(length), unknown} {
			data := content(9, length)
			s := newSubject(t, open, size)
			s.write(data, ranges.Range{End: int64(length)})
			s.settle()
			s.finish(data)
			s.restartHoldingAll()
			s.readBack(data, ranges.Range{Start: int64(length / mib * mib), End: int64(length)})
			s.finish(data)

			// The source may also turn out to have changed before anything is published.
			s.spec.Durable = s.spec.Durable.Subtract(ranges.Span(0, 10))
			s.restart()
			copy(data, "other text")
			s.finish(data)
		}
	}
}

func testConcurrentSync(t *testing.T, open func(*testing.T) storage.Backend) {
	data := content(10, large)
	s := newSubject(t, open, large)
	writing, stop := context.WithCancel(t.Context())
	defer stop()
	failed := make(chan error, 1)
	go func() {
		var err error
		for err == nil && writing.Err() == nil {
			err = errors.Join(s.upload.Flush(t.Context()), s.sync())
		}
		failed <- err
	}()
	s.write(data, ranges.Range{End: large - 1})
	stop()
	s.must("Sync", <-failed)
	s.restartHoldingAll()
	s.finish(data)
}

func testDelete(t *testing.T, open func(*testing.T) storage.Backend) {
	data := content(11, large)
	finished, unfinished, bystander := newSubject(t, open, large), newSubject(t, open, large), newSubject(t, open, large)
	finished.finish(data)
	for _, s := range []*subject{unfinished, bystander} {
		s.write(data, ranges.Range{End: 9*mib + 1})
		s.settle()
		s.close()
	}
	for _, s := range []*subject{finished, finished, unfinished} {
		s.must("Delete", s.backend.Delete(t.Context(), s.spec.Key))
		object, err := s.backend.Open(t.Context(), s.spec.Key, large)
		if err == nil {
			_, err = object.ReadAt(make([]byte, 1), 0)
			s.must("Close", object.Close())
		}
		if !errors.Is(err, storage.ErrNotFound) {
			t.Fatalf("reading deleted content: %v, want ErrNotFound", err)
		}
	}
	// A backend that has lost bytes must say so, whatever the record claims.
	if unfinished.restart(); !unfinished.spec.Durable.Empty() {
		t.Fatalf("%v is held after Delete", unfinished.spec.Durable)
	}
	unfinished.finish(data)
	bystander.restartHoldingAll()
	bystander.finish(data)
}
