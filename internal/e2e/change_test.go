package e2e

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/haul/haul/api/ranges"
)

// changeSource alters one byte at each offset of an upload's source, and keeps its size and mtime.
func (j *job) changeSource(offsets ...int64) {
	j.t.Helper()
	path := j.client.path(j.name)
	before, err := os.Stat(path)
	must(j.t, err)
	j.data = slices.Clone(j.data)
	for _, offset := range offsets {
		j.data[offset]++
		overwrite(j.t, path, offset, j.data[offset:offset+1])
	}
	must(j.t, os.Chtimes(path, before.ModTime(), before.ModTime()))
}

// interruptUpload leaves an upload with its first four units stored, and returns what is missing.
func interruptUpload(t *testing.T) (*job, ranges.Set) {
	t.Helper()
	unit := durableUnit(up)
	j := newJob(t, startServer(t), way{up, "pull"}, "file", content(1, 6*unit+5))
	j.interrupt(4*unit + 300*kib)
	// After a restart no late checkpoint can change the record.
	j.server.crash()
	return j, only(t, j.client.transfers()).Missing
}

func TestSourceChangedBetweenAttempts(t *testing.T) {
	t.Parallel()
	unit := durableUnit(up)
	for name, edit := range map[string]func(*job) ranges.Set{
		"same size and mtime": func(j *job) ranges.Set {
			j.changeSource(0, 3*unit-1, 5*unit)
			return ranges.Span(0, 1).Union(ranges.Span(3*unit-1, 3*unit))
		},
		"new mtime": func(j *job) ranges.Set {
			j.changeSource(unit)
			j.client.write(j.name, j.data)
			return ranges.Span(unit, unit+1)
		},
		"grown": func(j *job) ranges.Set {
			old := j.size()
			j.data = append(j.data, content(2, unit)...)
			j.client.write(j.name, j.data)
			return ranges.Span(old, j.size())
		},
		"shrunk": func(j *job) ranges.Set {
			j.data = j.data[:2*unit+100]
			j.client.write(j.name, j.data)
			return ranges.Span(2*unit, j.size())
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			j, missing := interruptUpload(t)
			changed := edit(j)
			j.assertDone(j.start())
			assertSentOnly(t, j.proxy, up, missing.Union(changed).Intersect(ranges.Span(0, j.size())))
			j.server.assertNoTransfers(t)
		})
	}
}

func TestSourceChangesDuringUpload(t *testing.T) {
	t.Parallel()
	const size = 8 * mib // more than the sockets hold, so the end is still unread at the change
	for name, edit := range map[string]func(*job){
		"edited": func(j *job) {
			j.changeSource(0, size-1)
			overwrite(j.t, j.client.path(j.name), 0, j.data[:1])
		},
		"edited with the mtime put back": func(j *job) { j.changeSource(0, size-1) },
		"grown": func(j *job) {
			j.data = append(j.data, "more"...)
			overwrite(j.t, j.client.path(j.name), size, []byte("more"))
		},
		"shrunk": func(j *job) {
			j.data = j.data[:size/2]
			must(j.t, os.Truncate(j.client.path(j.name), size/2))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			forEachWay(t, allWays[:2], func(t *testing.T, w way) {
				j := newJob(t, startServer(t), w, "file", content(3, size))
				run, link := j.startUntil(mib + 300*kib)
				edit(j)
				link.thaw()
				run.fails("changed")
				j.assertInvisible()
				j.assertDone(j.start())
			})
		})
	}
}

func TestDamagedPartialDownloadIsRepaired(t *testing.T) {
	t.Parallel()
	const size, had = 7*mib + 5, 4 * mib
	for _, test := range []struct {
		name   string
		damage func(t *testing.T, part, state string)
		// lost is what has to come again, if the damage lets the client tell.
		lost ranges.Set
	}{
		{"a changed byte", func(t *testing.T, part, _ string) { overwrite(t, part, mib+5, []byte("damage")) }, ranges.Span(mib, 2*mib)},
		{"a shortened part", func(t *testing.T, part, _ string) { must(t, os.Truncate(part, 2*mib+5)) }, ranges.Span(2*mib, had)},
		{"a lengthened part", func(t *testing.T, part, _ string) { overwrite(t, part, size+mib, []byte("damage")) }, ranges.Set{}},
		{"no part", func(t *testing.T, part, _ string) { must(t, os.Remove(part)) }, ranges.Span(0, had)},
		{"a garbled state", func(t *testing.T, _, state string) { overwrite(t, state, 0, []byte("\x00damage")) }, ranges.Set{}},
		{"an empty state", func(t *testing.T, _, state string) { must(t, os.Truncate(state, 0)) }, ranges.Set{}},
		{"no state", func(t *testing.T, _, state string) { must(t, os.Remove(state)) }, ranges.Set{}},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			j := newJob(t, startServer(t), way{down, "pull"}, "file", content(4, size))
			record := j.interrupt(had + 300*kib)
			test.damage(t, j.client.partial(".part"), j.client.partial(".state"))
			j.assertDone(j.start())
			if !test.lost.Empty() {
				assertSentOnly(t, j.proxy, down, record.Missing.Union(test.lost))
			}
		})
	}
}

// partial returns the path of the working folder's one partial download, or of its state.
func (c client) partial(extension string) string {
	c.t.Helper()
	paths, err := filepath.Glob(c.path(".haul-*" + extension))
	must(c.t, err)
	return only(c.t, paths)
}

func TestNewVersionDuringADownload(t *testing.T) {
	t.Parallel()
	const size, at = 6 * mib, 2*mib + 300*kib
	newer := content(6, size)
	setUp := func(t *testing.T) *job {
		t.Parallel()
		return newJob(t, startServer(t), way{down, "pull"}, "file", content(5, size))
	}
	t.Run("a running client keeps its version", func(t *testing.T) {
		j := setUp(t)
		run, link := j.startUntil(at)
		j.server.dial(t).store(j.name, newer)
		link.cut()
		j.assertDone(run)
	})
	t.Run("a transfer's id keeps its version", func(t *testing.T) {
		j := setUp(t)
		record := j.interrupt(at)
		j.server.dial(t).store(j.name, newer)
		j.server.crash()
		j.assertDone(j.client.start("get", "--transfer", record.ID, "-o", j.name, "--json"))
	})
	t.Run("the same command gives one whole version", func(t *testing.T) {
		j := setUp(t)
		j.interrupt(at)
		j.server.dial(t).store(j.name, newer)
		run := j.start()
		if parseMoved(t, run.succeeds()).Version == 2 {
			j.data = newer
		}
		j.assertDone(run)
	})
}

func TestOldContentStaysUntilTheNewIsWhole(t *testing.T) {
	t.Parallel()
	old := content(7, 100)
	t.Run("on the server", func(t *testing.T) {
		t.Parallel()
		j := newJob(t, startServer(t), way{up, "pull"}, "file", content(8, 4*mib))
		p := j.server.dial(t)
		p.store(j.name, old)
		run, link := j.startUntil(2 * mib)
		p.assertStored(j.name, old)
		link.thaw()
		run.succeeds()
		p.assertStored(j.name, j.data)
	})
	t.Run("on the client", func(t *testing.T) {
		t.Parallel()
		j := newJob(t, startServer(t), way{down, "pull"}, "file", content(8, 4*mib))
		j.client.write(j.name, old)
		j.start().fails("--force")
		run, link := j.startUntil(2*mib, "--force")
		j.client.assertHolds(j.name, old)
		link.thaw()
		j.assertDone(run)
	})
}
