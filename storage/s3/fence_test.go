package s3

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"sync/atomic"
	"testing"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/storage"
)

var errFenced = errors.New("fenced by the test")

func allow(context.Context) error { return nil }

// another stages the content beside x, as a second server would, from what x has on record.
func (x *transfer) another(data []byte, joined bool, fence func(context.Context) error) *transfer {
	x.Helper()
	other := &transfer{rig: x.rig, data: data, spec: x.spec}
	other.spec.Notes, other.spec.Joined, other.spec.Fence = maps.Clone(x.spec.Notes), joined, fence
	x.Cleanup(other.close)
	other.restart(x.spec.Durable)
	other.checkpoint()
	return other
}

// beginShared begins an upload with a fence.
func (r *rig) beginShared(size int64, fence func(context.Context) error) *transfer {
	record := &transfer{rig: r, spec: storage.Spec{Key: "key", New: true, Size: size, Notes: map[string]string{}}}
	return record.another(content(size), false, fence)
}

func TestServersThatJoinFillOneObject(t *testing.T) {
	first := newRig(t, Config{}).beginShared(twoParts, allow)
	first.write(0, mib)
	must(t, first.upload.Flush(t.Context())) // a tail that is not on record yet, and must survive the join
	second := first.another(first.data, true, allow)
	second.write(part, twoParts)
	second.settle()
	first.checkpoint()

	maps.Copy(first.spec.Notes, second.spec.Notes)
	first.spec.Durable = first.spec.Durable.Union(second.spec.Durable)
	first.restart(ranges.Span(0, mib).Union(ranges.Span(part, twoParts)))
	first.complete()
}

// The former server is paused when it asks its fence, and wakes after the other has finished with other bytes.
func TestFencedServerChangesNothing(t *testing.T) {
	for name, size := range map[string]int64{"one part": 1000, "two parts": twoParts} {
		t.Run(name, func(t *testing.T) {
			var pause atomic.Bool
			asked, woken := make(chan struct{}, 9), make(chan struct{})
			former := newRig(t, Config{}).beginShared(size, func(context.Context) error {
				if !pause.Load() {
					return nil
				}
				asked <- struct{}{}
				<-woken
				return errFenced
			})
			pause.Store(true)
			former.write(0, size)
			<-asked
			current := former.another(bytes.Repeat([]byte("n"), int(size)), false, allow)
			current.finish()
			close(woken)
			if err := former.upload.Finish(t.Context(), size); !errors.Is(err, errFenced) {
				t.Errorf("the former server's Finish returned %v, want its fence's error", err)
			}
			current.verify()
			current.assertBucket([]string{"p/objects/key"}, nil)
		})
	}
}

func TestFenceWithholdsTheEndOfAPart(t *testing.T) {
	var fenced atomic.Bool
	x := newRig(t, Config{}).beginShared(twoParts, func(context.Context) error {
		if fenced.Load() {
			return errFenced
		}
		return nil
	})
	fenced.Store(true)
	x.write(0, part)
	if err := x.upload.Flush(t.Context()); !errors.Is(err, errFenced) {
		t.Errorf("Flush returned %v, want the fence's error", err)
	}
	if parts, err := x.backend.listParts(t.Context(), "p/objects/key", x.spec.Notes[noteUploadID]); len(parts) > 0 || err != nil {
		t.Errorf("the service has the parts %v, %v; want none", parts, err)
	}
}

func TestSharedObjectThatIsNotOnRecordIsNeverReplaced(t *testing.T) {
	x := newRig(t, Config{}).beginShared(1000, allow)
	x.finish()
	if _, err := x.backend.Stage(t.Context(), x.spec); !errors.Is(err, storage.ErrSpoiled) {
		t.Errorf("Stage returned %v, want ErrSpoiled", err)
	}
	x.verify()
}

func TestObjectThatAppearsDuringStageSpoilsTheKey(t *testing.T) {
	x := newRig(t, Config{}).beginShared(1000, allow)
	spec := x.spec
	spec.Fence = func(context.Context) error { // asked before the former upload is aborted
		x.bucket.Put("p/objects/key", "from a former server")
		return nil
	}
	if _, err := x.backend.Stage(t.Context(), spec); !errors.Is(err, storage.ErrSpoiled) {
		t.Errorf("Stage returned %v, want ErrSpoiled", err)
	}
}
