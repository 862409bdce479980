package transfer_test

import (
	"context"
	"log/slog"
	"testing"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/pgtest"
	"github.com/haul/haul/internal/transfer"
	"github.com/haul/haul/storage"
	"github.com/haul/haul/storage/disk"
)

// pausing is storage whose Stage waits for something else to happen, and then fails.
type pausing struct {
	storage.Backend
	meanwhile func()
}

func (p pausing) Stage(context.Context, storage.Spec) (storage.Upload, error) {
	p.meanwhile()
	return nil, errInjected
}

func TestFailedPutLeavesWhatAnotherServerHasMadeOfItsTransfer(t *testing.T) {
	r, database := &rig{T: t}, pgtest.NewDatabase(t)
	backend, err := disk.Open(t.TempDir())
	r.must(err)
	start := func(backend storage.Backend) *transfer.Engine {
		cat, err := catalog.OpenPostgres(t.Context(), database)
		r.must(err)
		r.must(cat.Join())
		e := transfer.New(cat, backend, slog.New(slog.DiscardHandler), transfer.Config{})
		t.Cleanup(func() {
			e.Close()
			r.must(cat.Close())
		})
		return e
	}
	spec, other := transfer.Upload{Name: "f", Size: 100, Match: transfer.MatchKey}, start(backend)
	var id string
	paused := start(pausing{backend, func() {
		w, err := other.Put(t.Context(), spec)
		r.must(err)
		defer w.Close()
		id = w.Transfer().ID
		_, err = w.WriteAt(make([]byte, 10), 0)
		r.must(err)
	}})
	if _, err := paused.Put(t.Context(), spec); err == nil {
		t.Fatal("Put succeeded without storage")
	}
	if record, err := other.Transfer(t.Context(), id); !record.Ranges.Equal(ranges.Span(0, 10)) {
		t.Errorf("the transfer has %v, %v; want what the other server made durable", record.Ranges, err)
	}
}
