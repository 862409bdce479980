package s3

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/haul/haul/internal/s3test"
)

func (r *rig) assertInUse(memory, spool int64) {
	r.Helper()
	if gotMemory, gotSpool := r.backend.pagesInUse(); gotMemory != memory || gotSpool != spool {
		r.Errorf("in use are %d bytes of memory and %d of the spool, want %d and %d", gotMemory, gotSpool, memory, spool)
	}
	info, err := os.Stat(r.backend.pages.spool.Name())
	must(r.T, err)
	if info.Size() > r.backend.config.SpoolSize || spool == 0 && info.Size() > 0 {
		r.Errorf("the spool's file has %d bytes", info.Size())
	}
}

// assertWaits checks that a write at offset neither succeeds nor fails until it is given up.
func (x *transfer) assertWaits(offset int64) {
	x.Helper()
	ctx, cancel := context.WithTimeout(x.Context(), 100*time.Millisecond)
	defer cancel()
	if err := x.upload.WriteAt(ctx, x.data[offset:offset+1], offset); !errors.Is(err, context.DeadlineExceeded) {
		x.Fatalf("the write at %d gave %v, want it to wait", offset, err)
	}
}

func TestUploadsShareMemoryAndSpool(t *testing.T) {
	r := newRig(t, Config{Memory: 3 * mib, SpoolSize: 4 * mib, SpoolPath: filepath.Join(t.TempDir(), "spool")})
	gate := s3test.NewGate(t)
	r.front.Next(1, s3test.UploadPart, gate.Hold)
	first, second := r.begin("aa", twoParts), r.stage("bb", content(part + 1)[1:], part)
	first.write(0, part)
	r.assertInUse(3*mib, 2*mib)
	second.write(0, 2*mib)
	r.assertInUse(3*mib, 4*mib)
	second.assertWaits(2 * mib)
	gate.Open()
	for _, x := range []*transfer{second, first} {
		x.finish()
		x.verify()
	}
	r.assertInUse(0, 0)
}

func TestPartsInFlightAreBounded(t *testing.T) {
	r := newRig(t, Config{Concurrency: 2})
	gate := s3test.NewGate(t)
	r.front.Next(2, s3test.UploadPart, gate.Hold)
	x := r.begin("aa", 3*part+1000)
	x.write(0, 3*part-1)
	gate.AwaitArrived(2)
	x.assertWaits(3*part - 1)
	r.assertInUse(3*part, 0)
	// What comes out of order goes to the spool, though the server has memory left.
	x.write(3*part, 3*part+1)
	r.assertInUse(3*part, mib)
	gate.Open()
	x.complete()
}

func TestRoomFullOfIncompletePartsIsAnErrorThatLosesNothing(t *testing.T) {
	r := newRig(t, Config{Memory: 2 * mib, SpoolSize: 3 * mib})
	x := r.begin("aa", twoParts)
	x.write(part, part+10)
	x.write(mib, part)
	if err := x.tryWrite(0, 1); !errors.Is(err, errSpoolFull) {
		t.Fatalf("got %v, want %v", err, errSpoolFull)
	}
	x.settle()
	x.restart(x.written)
	x.complete()
}

func TestWriteWaitsForPagesThatATailStillReads(t *testing.T) {
	r := newRig(t, Config{Memory: 2 * mib, SpoolSize: 3 * mib})
	gate := s3test.NewGate(t)
	r.front.Next(1, s3test.PutObject, gate.Hold)
	x := r.begin("aa", twoParts)
	x.write(0, 1000)
	flushed := make(chan error, 1)
	go func() { flushed <- x.upload.Flush(t.Context()) }()
	gate.AwaitArrived(1)
	x.write(0, part)
	must(t, x.upload.(*upload).awaitSent(t.Context()))
	r.assertInUse(2*mib, 3*mib)
	x.assertWaits(part)
	gate.Open()
	must(t, <-flushed)
	x.complete()
}
