package transfer_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"path/filepath"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"
	"lukechampine.com/blake3"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/transfer"
	"github.com/haul/haul/storage"
	"github.com/haul/haul/storage/disk"
)

const mib = 1 << 20

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// faulty is disk storage that fails on request, and counts what is read back.
type faulty struct {
	storage.Backend
	failWrite, failSync, failAfterFinish atomic.Bool
	readBack                             atomic.Int64
}

var errInjected = errors.New("injected fault")

type faultyUpload struct {
	storage.Upload
	*faulty
}

func (f *faulty) Stage(ctx context.Context, spec storage.Spec) (storage.Upload, error) {
	u, err := f.Backend.Stage(ctx, spec)
	return faultyUpload{u, f}, err
}

func (u faultyUpload) WriteAt(ctx context.Context, p []byte, offset int64) error {
	if u.failWrite.Swap(false) {
		return errors.Join(u.Upload.WriteAt(ctx, make([]byte, len(p)/2), offset), storage.ErrNoSpace)
	}
	return u.Upload.WriteAt(ctx, p, offset)
}

func (u faultyUpload) ReadAt(ctx context.Context, p []byte, offset int64) error {
	u.readBack.Add(int64(len(p)))
	return u.Upload.ReadAt(ctx, p, offset)
}

func (u faultyUpload) Sync(ctx context.Context, written ranges.Set) (storage.Checkpoint, error) {
	if u.failSync.Swap(false) {
		return storage.Checkpoint{}, errInjected
	}
	return u.Upload.Sync(ctx, written)
}

func (u faultyUpload) Finish(ctx context.Context, size int64) error {
	if err := u.Upload.Finish(ctx, size); err != nil || !u.failAfterFinish.Swap(false) {
		return err
	}
	return errInjected
}

// A rig is an engine on a real catalog and disk.
type rig struct {
	*testing.T
	*transfer.Engine
	storage *faulty
	dir     string
}

func newRig(t *testing.T, config transfer.Config) *rig {
	r := &rig{T: t, dir: t.TempDir()}
	backend, err := disk.Open(r.dir)
	r.must(err)
	cat, err := catalog.Open(t.Context(), filepath.Join(r.dir, "catalog.db"))
	r.must(err)
	r.storage = &faulty{Backend: backend}
	r.Engine = transfer.New(cat, r.storage, slog.New(slog.DiscardHandler), config)
	t.Cleanup(func() {
		r.Close()
		r.must(cat.Close())
	})
	return r
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) wantCode(err error, code string) {
	r.Helper()
	if err == nil || r.Explain(err).Code != code {
		r.Fatalf("got %v, want the code %s", err, code)
	}
}

func (r *rig) put(size int64) *transfer.Writer {
	r.Helper()
	w, err := r.Put(r.Context(), transfer.Upload{Name: "f", Size: size, Match: transfer.MatchKeyAnySize})
	r.must(err)
	r.Cleanup(w.Close)
	return w
}

func (r *rig) write(w *transfer.Writer, data []byte, set ranges.Set) {
	r.Helper()
	for part := range set.Intersect(ranges.Span(0, int64(len(data)))).All() {
		_, err := w.WriteAt(data[part.Start:part.End], part.Start)
		r.must(err)
	}
}

// finish sends what w's transfer lacked, commits it, and checks the file.
func (r *rig) finish(w *transfer.Writer, data []byte) catalog.File {
	r.Helper()
	r.write(w, data, w.Transfer().Missing())
	w.Stop()
	f, err := r.Commit(r.Context(), w.Transfer().ID, blake3.Sum256(data))
	r.must(err)
	reader, err := r.Open(r.Context(), f)
	r.must(err)
	defer reader.Close()
	r.wantContent(reader, data)
	return f
}

func (r *rig) wantContent(reader *transfer.Reader, data []byte) {
	r.Helper()
	got, err := io.ReadAll(io.NewSectionReader(reader, 0, reader.File.Size))
	r.must(err)
	if !bytes.Equal(got, data) {
		r.Fatalf("read %d bytes that differ from the %d sent", len(got), len(data))
	}
}

func (r *rig) wantMissing(w *transfer.Writer, want ranges.Set) {
	r.Helper()
	if got := w.Transfer().Missing(); !got.Equal(want) {
		r.Fatalf("missing %v, want %v", got, want)
	}
}

func (r *rig) wantStored(want int) {
	r.Helper()
	r.must(r.Sweep(r.Context()))
	objects, _ := filepath.Glob(filepath.Join(r.dir, "objects", "*", "*"))
	partials, _ := filepath.Glob(filepath.Join(r.dir, "partial", "*"))
	if len(objects)+len(partials) != want {
		r.Fatalf("storage holds %v and %v, want %d in all", objects, partials, want)
	}
}

func content(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func TestAnyOrderGivesTheDigest(t *testing.T) {
	r := newRig(t, transfer.Config{})
	random := rand.New(rand.NewPCG(1, 1))
	for _, length := range []int{0, 1, mib - 1, mib, mib + 1, 2 * mib, 5*mib + 99} {
		data := content(1, length)
		for _, size := range []int64{int64(length), control.UnknownSize} {
			w := r.put(size)
			for i := range min(length, 40) {
				start := random.Int64N(int64(length))
				r.write(w, data, ranges.Span(start, start+random.Int64N(mib/2)))
				if i%15 == 14 {
					w.Close()
					w = r.put(size)
				}
			}
			f := r.finish(w, data)
			page, err := r.FileHashes(t.Context(), f, transfer.HashPage{})
			r.must(err)
			for i, got := range page.Hashes {
				block := blockhash.Range(int64(i), f.Size)
				if want := blockhash.Sum(data[block.Start:block.End], int64(i), f.Size); got != want.String() {
					t.Fatalf("length %d, size %d: block %d has the value %q, want %v", length, size, i, got, want)
				}
			}
		}
	}
}

func TestResumeReadsBackLessThanABlock(t *testing.T) {
	r, data := newRig(t, transfer.Config{}), content(2, 6*mib)
	w := r.put(6 * mib)
	r.write(w, data, ranges.Span(0, 4*mib+1000))
	w.Close()
	w = r.put(6 * mib)
	r.wantMissing(w, ranges.Span(4*mib+1000, 6*mib))
	r.finish(w, data)
	if got := r.storage.readBack.Load(); got != 1000 {
		t.Fatalf("read back %d bytes, want the 1000 of the begun block", got)
	}
}

func TestTakeoverFencesAndBytesAreWrittenOnce(t *testing.T) {
	r, data, other := newRig(t, transfer.Config{}), content(3, 2*mib), content(4, 2*mib)
	former := r.put(2 * mib)
	r.write(former, data, ranges.Span(0, mib+5))
	w := r.put(2 * mib)
	r.wantMissing(w, ranges.Span(mib+5, 2*mib))
	_, err := former.WriteAt(other[mib+5:], mib+5)
	r.wantCode(err, control.CodeSuperseded)
	r.write(w, other, ranges.Span(0, mib+5))
	r.finish(w, data)
}

func TestResizeKeepsSharedBlocks(t *testing.T) {
	r, data := newRig(t, transfer.Config{}), content(5, 4*mib+7)
	for _, c := range []struct{ from, to, kept int64 }{{mib, 3 * mib, 0}, {3*mib + 1, 4*mib + 7, 3 * mib}, {4*mib + 7, 2*mib + 1, 2 * mib}, {3 * mib, mib, 0}} {
		r.write(r.put(c.from), data, ranges.Span(0, c.from))
		w := r.put(c.to)
		r.wantMissing(w, ranges.Span(c.kept, c.to))
		r.finish(w, data[:c.to])
	}
}

func TestFailedWriteMarksNothing(t *testing.T) {
	r, data := newRig(t, transfer.Config{}), content(6, 2*mib)
	w := r.put(2 * mib)
	r.write(w, data, ranges.Span(0, 1000))
	r.storage.failWrite.Store(true)
	_, err := w.WriteAt(data[1000:5000], 1000)
	r.wantCode(err, control.CodeNoSpace)
	w = r.put(2 * mib)
	r.wantMissing(w, ranges.Span(1000, 2*mib))
	r.finish(w, data)
}

func TestFailedSyncIsNotTriedAgain(t *testing.T) {
	r, data := newRig(t, transfer.Config{}), content(7, 3*mib)
	w := r.put(3 * mib)
	r.write(w, data, ranges.Span(0, mib))
	if got := <-w.Durable(); !got.Equal(ranges.Span(0, mib)) {
		t.Fatalf("reported %v as durable, want the first MiB", got)
	}
	r.storage.failSync.Store(true)
	r.write(w, data, ranges.Span(mib, 2*mib))
	<-w.Context().Done()
	r.wantCode(context.Cause(w.Context()), control.CodeUnavailable)
	w = r.put(3 * mib)
	r.wantMissing(w, ranges.Span(mib, 3*mib))
	r.finish(w, data)
}

func TestCommitCutShortResendsNothingAndYieldsOneFile(t *testing.T) {
	r, data := newRig(t, transfer.Config{}), content(8, 5*mib)
	w := r.put(5 * mib)
	r.write(w, data, ranges.Span(0, 5*mib))
	r.storage.failAfterFinish.Store(true)
	_, err := r.Commit(t.Context(), w.Transfer().ID, blake3.Sum256(data))
	r.wantCode(err, control.CodeUnavailable)
	_, err = r.Resolve(t.Context(), "f")
	r.wantCode(err, control.CodeNotFound)

	w = r.put(5 * mib)
	r.wantMissing(w, ranges.Set{})
	if first, again := r.finish(w, data), r.finish(w, data); first != again || first.Version != 1 {
		t.Fatalf("commits gave %+v and %+v, want version 1 twice", first, again)
	}
}

func TestLimits(t *testing.T) {
	r := newRig(t, transfer.Config{MaxSize: 1000, MaxFragments: 3})
	_, err := r.Put(t.Context(), transfer.Upload{Name: "f", Size: 1001})
	r.wantCode(err, control.CodeTooLarge)

	w, data := r.put(control.UnknownSize), content(9, 1000)
	_, err = w.WriteAt(data[:1], 1000)
	r.wantCode(err, control.CodeTooLarge)
	r.write(w, data, ranges.Of(ranges.Range{Start: 0, End: 1}, ranges.Range{Start: 2, End: 3}, ranges.Range{Start: 4, End: 5}))
	_, err = w.WriteAt(data[6:7], 6)
	r.wantCode(err, control.CodeLimitExceeded)
	r.finish(w, data)
}

func TestIdleUploadExpiresUnlessInUse(t *testing.T) {
	r := newRig(t, transfer.Config{IdleExpiry: -1 << 40}) // everything is overdue at once
	w := r.put(10)
	r.write(w, content(10, 10), ranges.Span(0, 5))
	r.wantStored(1)
	w.Close()
	r.wantStored(0)
	_, err := r.Transfer(t.Context(), w.Transfer().ID)
	r.wantCode(err, control.CodeNotFound)
}

func TestRemovedFileOutlastsItsDownloads(t *testing.T) {
	r, data := newRig(t, transfer.Config{}), content(11, 1000)
	f := r.finish(r.put(1000), data)
	download, err := r.BeginDownload(t.Context(), transfer.Download{File: f})
	r.must(err)
	_, err = r.RemoveName(t.Context(), "f", "")
	r.must(err)
	_, err = r.File(t.Context(), f.ID)
	r.wantCode(err, control.CodeNotFound)
	r.wantStored(1)

	pinned, err := r.FileOf(t.Context(), download)
	r.must(err)
	reader, err := r.Open(t.Context(), pinned)
	r.must(err)
	r.must(r.Abort(t.Context(), download.ID))
	r.wantStored(1)
	r.wantContent(reader, data)
	reader.Close()
	r.wantStored(0)
}
