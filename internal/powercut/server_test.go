//go:build unix

package powercut

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"testing"

	"lukechampine.com/blake3"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/check"
	"github.com/haul/haul/internal/transfer"
	"github.com/haul/haul/storage/disk"
)

const mib = 1 << 20

func random(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

// contents are the files of the story below. The copy is the large one with bytes put in front.
var contents = map[string][]byte{
	"small": random(1, 1000), "stream": random(2, 3000), "large": random(3, mib+5000),
	"copy": append(random(4, 10), random(3, mib+5000)...), "aborted": random(5, 2000),
	"whole": random(6, 4000),
}

// serverPromises are what a server has told its clients, and a copy of its catalog. That is
// synced at every commit, so the copy is what a power cut leaves of it.
type serverPromises struct {
	catalog string
	opened  bool
	durable map[string]ranges.Set // of unfinished uploads, by name
	stored  map[string]bool
}

// A story takes a server through each kind of change, trying a step again after a fault as a client would.
type story struct {
	*testing.T
	engine *transfer.Engine

	mu   sync.Mutex
	told serverPromises
}

func (s *story) tell(change func(*serverPromises)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.told)
}

func (s *story) retry(step func() error) {
	s.Helper()
	if err := step(); errors.Is(err, errInjected) {
		if err := step(); err != nil {
			s.Fatalf("after the fault: %v", err)
		}
	} else if err != nil {
		s.Fatal(err)
	}
}

func put(ctx context.Context, e *transfer.Engine, name string) (*transfer.Writer, error) {
	size := int64(len(contents[name]))
	if name == "stream" {
		size = control.UnknownSize
	}
	return e.Put(ctx, transfer.Upload{Name: name, Size: size, Match: transfer.MatchKey})
}

func send(w *transfer.Writer, data []byte) error {
	for r := range w.Written().Gaps(ranges.Range{End: int64(len(data))}).All() {
		if _, err := w.WriteAt(data[r.Start:r.End], r.Start); err != nil {
			return err
		}
	}
	return nil
}

// begin sends the first n bytes of a file, and has them reported as durable.
func (s *story) begin(name string, n int) (id string) {
	s.retry(func() error {
		w, err := put(s.Context(), s.engine, name)
		if err != nil {
			return err
		}
		defer w.Close()
		if err := send(w, contents[name][:n]); err != nil {
			return err
		}
		durable, err := w.Settle()
		if id = w.Transfer().ID; err == nil {
			s.tell(func(p *serverPromises) { p.durable[name] = durable })
		}
		return err
	})
	return id
}

func finish(ctx context.Context, e *transfer.Engine, name string, base *catalog.File) (f catalog.File, err error) {
	w, err := put(ctx, e, name)
	if err != nil {
		return f, err
	}
	defer w.Close()
	if base != nil {
		err = w.Copy(ctx, *base, []control.Copy{{To: 10, Length: base.Size}})
	}
	if err == nil {
		err = send(w, contents[name])
	}
	if w.Stop(); err != nil {
		return f, err
	}
	return e.Commit(ctx, w.Transfer().ID, blake3.Sum256(contents[name]))
}

func (s *story) finish(name string, base *catalog.File) (f catalog.File) {
	s.retry(func() (err error) {
		f, err = finish(s.Context(), s.engine, name, base)
		return err
	})
	s.tell(func(p *serverPromises) { p.stored[name] = true })
	return f
}

// store publishes a file without a transfer.
func (s *story) store(name string) {
	s.retry(func() error {
		_, err := s.engine.Store(s.Context(), transfer.Upload{Name: name}, contents[name], blake3.Sum256(contents[name]))
		return err
	})
	s.tell(func(p *serverPromises) { p.stored[name] = true })
}

// tellStory records what plot does to a new server, and returns also the cut at the end.
func tellStory(t *testing.T, failAt int, plot func(*story)) (*recorder[serverPromises], cut[serverPromises]) {
	s := &story{T: t, told: serverPromises{durable: map[string]ranges.Set{}, stored: map[string]bool{}}}
	dir, catalogs, copies := scratch(t), scratch(t), 0
	path := filepath.Join(catalogs, "catalog.db")
	cat, err := catalog.Open(t.Context(), path)
	if err != nil {
		t.Fatal(err)
	}
	defer cat.Close()
	r := record(t, dir, failAt, func() (p serverPromises) {
		s.tell(func(told *serverPromises) {
			p = serverPromises{opened: told.opened, durable: maps.Clone(told.durable), stored: maps.Clone(told.stored)}
		})
		copies++
		if p.catalog = filepath.Join(catalogs, strconv.Itoa(copies)); catalog.Backup(t.Context(), path, p.catalog) != nil {
			t.Error("the catalog cannot be copied")
		}
		return p
	})

	var backend *disk.Backend
	s.retry(func() (err error) {
		backend, err = disk.Open(filepath.Join(dir, "data"))
		return err
	})
	s.tell(func(p *serverPromises) { p.opened = true })
	s.engine = transfer.New(cat, backend, slog.New(slog.DiscardHandler), transfer.Config{MinFree: 1})
	defer s.engine.Close()
	plot(s)
	return r, r.cutNow("nothing")
}

func everyChange(s *story) {
	s.finish("small", nil)
	s.store("whole")
	s.begin("large", mib+100)
	s.begin("stream", 1000)
	s.begin("large", mib+2000)
	large := s.finish("large", nil)
	s.finish("stream", nil)
	s.finish("copy", &large)
	aborted := s.begin("aborted", 500)
	s.tell(func(p *serverPromises) {
		delete(p.durable, "aborted")
		delete(p.durable, "large")
		delete(p.stored, "large")
	})
	_, err := s.engine.RemoveName(s.Context(), "large", "")
	if err = errors.Join(err, s.engine.Abort(s.Context(), aborted)); err != nil {
		s.Fatal(err)
	}
	s.engine.Close() // so that the sweep is the last to run
	s.retry(func() error { return s.engine.Sweep(s.Context()) })
}

// verifyServer opens what a power cut left, and checks that it keeps the promises and can go on.
func verifyServer(dir string, promised serverPromises) error {
	ctx, data := context.Background(), filepath.Join(dir, "data")
	if _, err := os.Stat(filepath.Join(data, "format")); err != nil && promised.opened {
		return err
	}
	backend, err := disk.Open(data)
	if err != nil {
		return err
	}
	saved, err := os.ReadFile(promised.catalog)
	if err = errors.Join(err, os.WriteFile(filepath.Join(dir, "catalog.db"), saved, 0o600)); err != nil {
		return err
	}
	cat, err := catalog.Open(ctx, filepath.Join(dir, "catalog.db"))
	if err != nil {
		return err
	}
	defer cat.Close()
	var findings error
	if _, err := check.Run(ctx, cat, backend, func(f check.Finding) { findings = fmt.Errorf("the check found %+v", f) }); err != nil || findings != nil {
		return errors.Join(err, findings)
	}

	e := transfer.New(cat, backend, slog.New(slog.DiscardHandler), transfer.Config{MinFree: 1 << 60}) // which also spares the ballast
	defer e.Close()
	for name, want := range contents {
		if f, err := e.Newest(ctx, name); err != nil {
			return err
		} else if f != nil {
			if err := holds(ctx, e, *f, want); err != nil {
				return err
			}
		} else if promised.stored[name] {
			return fmt.Errorf("%s was committed, and is gone", name)
		} else if err := resumes(ctx, cat, backend, name, promised.durable[name]); err != nil {
			return err
		}
	}
	return nil
}

func holds(ctx context.Context, e *transfer.Engine, f catalog.File, want []byte) error {
	r, err := e.Open(ctx, f)
	if err != nil {
		return err
	}
	defer r.Close()
	if got, err := io.ReadAll(io.NewSectionReader(r, 0, f.Size)); !bytes.Equal(got, want) {
		return errors.Join(fmt.Errorf("%s shows %d wrong bytes", f.Name, len(got)), err)
	}
	return nil
}

// resumes checks that an upload still has what was reported as durable, and ends as the right file.
func resumes(ctx context.Context, cat *catalog.Catalog, backend *disk.Backend, name string, reported ranges.Set) error {
	if reported.Empty() {
		return nil
	}
	e := transfer.New(cat, backend, slog.New(slog.DiscardHandler), transfer.Config{MinFree: 1})
	defer e.Close()
	w, err := put(ctx, e, name)
	if err != nil {
		return err
	}
	w.Close()
	if lost := reported.Subtract(w.Transfer().Ranges); !lost.Empty() {
		return fmt.Errorf("%v of %s was reported as durable, and is missing", lost, name)
	}
	f, err := finish(ctx, e, name, nil)
	if err != nil {
		return err
	}
	return holds(ctx, e, f, contents[name])
}

func TestServerSurvivesEveryPowerCut(t *testing.T) {
	t.Parallel()
	r, _ := tellStory(t, 0, everyChange)
	r.testCuts(verifyServer, 11)
}

func TestServerSurvivesEveryFailedOperation(t *testing.T) {
	t.Parallel()
	for n, failed := 1, true; failed; n++ {
		t.Run(strconv.Itoa(n), func(t *testing.T) {
			failed = false
			r, end := tellStory(t, n, everyChange)
			if failed = r.steps >= n; !failed && n < 40 {
				t.Errorf("the story has only %d operations", r.steps)
			}
			if err := r.survive(end, "", verifyServer); err != nil {
				t.Error(err)
			}
		})
	}
}
