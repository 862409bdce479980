package client_test

import (
	"archive/zip"
	"bytes"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/iotest"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
)

func wantAt(t *testing.T, reader *client.Reader, offset, n int) {
	t.Helper()
	got := make([]byte, n)
	if read, err := reader.ReadAt(got, int64(offset)); err != nil || read != n || !bytes.Equal(got, noise[offset:][:n]) {
		t.Errorf("%d bytes at %d: read %d, %v, or the wrong ones", n, offset, read, err)
	}
}

func TestReaderKeepsTheContractsOfIO(t *testing.T) {
	r := newRig(t)
	for _, size := range []int{0, 1, 5000} {
		r.store("a", noise[:size])
		reader := r.open("a")
		must(t, iotest.TestReader(io.NewSectionReader(reader, 0, reader.Size()), noise[:size]))
	}
	const size = mib + 2000
	file := r.store("a", noise[:size])
	reader := r.open("a")
	r.store("a", nil) // a Reader stays with its version
	must(t, iotest.TestReader(io.NewSectionReader(reader, mib-2000, 4000), noise[mib-2000:size]))
	if n, err := reader.ReadAt(make([]byte, 10), size-3); n != 3 || err != io.EOF || reader.File().ID != file.ID { //nolint:errorlint // the contract is a bare EOF
		t.Errorf("across the end: %d, %v", n, err)
	}
	_, err := reader.ReadAt(make([]byte, 1), -1)
	wantCode(t, err, control.CodeInvalidRange)

	before := len(r.transfers())
	must(t, reader.Close())
	_, err = reader.ReadAt(make([]byte, 1), 0)
	wantIs(t, err, fs.ErrClosed)
	if after := len(r.transfers()); after != before-1 {
		t.Errorf("Close left %d of %d transfers", after, before)
	}
}

func TestReaderReadsAgainAfterFetchingEverything(t *testing.T) {
	r := newRig(t)
	const size = 24*mib + 300_000 // more than it caches, and than Put holds at once
	r.store("a", noise[:size])
	reader := r.open("a")
	before := r.moved.Load()
	wantAt(t, reader, 0, size)
	wantAt(t, reader, size-mib, mib)
	if moved := r.moved.Load() - before; moved > size+mib/2 {
		t.Errorf("reading %d bytes moved %d", size, moved)
	}
	var readers sync.WaitGroup
	for seed := range uint64(4) {
		readers.Go(func() {
			wantAt(t, reader, 5, 10)
			random := rand.New(rand.NewPCG(seed, 0))
			for range 2 {
				wantAt(t, reader, random.IntN(size-100_000), random.IntN(100_000))
			}
		})
	}
	readers.Wait()
	if n := r.dials.Load(); n != 1 {
		t.Errorf("it took %d connections", n)
	}
}

func TestReaderSurvivesCutsAndRemoval(t *testing.T) {
	r := newRig(t)
	r.store("a", noise[:6*mib])
	reader := r.open("a")
	wantAt(t, reader, 0, 1)
	_, err := r.Remove(t.Context(), named("a"))
	must(t, err)
	r.cut()
	r.cutAfter(mib/2, 3*mib)
	wantAt(t, reader, 0, 6*mib)
}

func TestReaderWithholdsOnlyADamagedBlock(t *testing.T) {
	r := newRig(t)
	r.store("a", noise[:4*mib])
	r.damage(2*mib + 5)
	reader := r.open("a")
	wantAt(t, reader, 0, 1)
	wantAt(t, reader, mib, 1) // reads ahead, into the damage
	for range 2 {
		got := make([]byte, 20)
		n, err := reader.ReadAt(got, 2*mib-10)
		wantCode(t, err, control.CodeDamaged)
		if n != 10 || !bytes.Equal(got[:10], noise[2*mib-10:2*mib]) || !bytes.Equal(got[10:], make([]byte, 10)) {
			t.Errorf("read %d bytes: %x", n, got)
		}
	}
	wantAt(t, reader, 3*mib, mib)
}

func TestOneMemberOfAZipMovesLittle(t *testing.T) {
	r := newRig(t)
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	const member = 200_000
	for i := range 60 {
		f, err := w.CreateHeader(&zip.FileHeader{Name: fmt.Sprint(i), Method: zip.Store})
		must(t, err)
		_, err = f.Write(noise[i*member:][:member])
		must(t, err)
	}
	must(t, w.Close())
	r.store("a.zip", archive.Bytes())

	before := r.moved.Load()
	reader := r.open("a.zip")
	remote, err := zip.NewReader(reader, reader.Size())
	must(t, err)
	got, err := fs.ReadFile(remote, "43")
	if moved := r.moved.Load() - before; err != nil || !bytes.Equal(got, noise[43*member:][:member]) || moved > 2*mib {
		t.Errorf("got %d bytes by moving %d of %d, %v", len(got), moved, archive.Len(), err)
	}
}
