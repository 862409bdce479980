//go:build unix

package powercut

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/haul/haul/internal/durable"
)

// An inode is a file or a folder, under whatever name.
type inode struct {
	number uint64
	isDir  bool
}

type listing map[string]inode

// A tree is the listing of each folder.
type tree map[inode]listing

// A flush is one sync, and what it made durable.
type flush struct {
	site    string // the line that called it
	inode   inode
	content []byte
	tree    tree // for a folder: all as they were then
}

// A cut is a moment at which the power could go.
type cut[T any] struct {
	before  string
	flushes int
	tree    tree
	// promised is what had been promised by then.
	promised T
}

// A recorder notes the syncs in a folder, and a cut before each operation.
type recorder[T any] struct {
	t       *testing.T
	dir     string
	root    inode
	promise func() T
	// failAt, if not 0, is the number of the one operation that fails instead, and then no cuts are noted.
	failAt int

	mu      sync.Mutex
	steps   int
	flushes []flush
	cuts    []cut[T]
	held    map[inode]*os.File // keeps their numbers from being reused
}

var errInjected = errors.New("injected fault")

// record begins in a folder whose present content counts as durable.
func record[T any](t *testing.T, dir string, failAt int, promise func() T) *recorder[T] {
	r := &recorder[T]{t: t, dir: dir, promise: promise, failAt: failAt, held: map[inode]*os.File{}}
	r.root, _ = r.identify(dir)
	for folder, entries := range r.look() {
		r.flushes = append(r.flushes, flush{inode: folder, tree: r.look()})
		for _, entry := range entries {
			if !entry.isDir {
				r.flushes = append(r.flushes, flush{inode: entry, content: r.read(entry)})
			}
		}
	}
	stop := durable.Intercept(dir, r.step)
	t.Cleanup(func() {
		stop()
		for _, f := range r.held {
			_ = f.Close()
		}
	})
	return r
}

func (r *recorder[T]) identify(path string) (inode, bool) {
	f, err := os.Open(path)
	if err != nil {
		return inode{}, false
	}
	info, err := f.Stat()
	if err != nil {
		r.t.Error(err)
		return inode{}, false
	}
	id := inode{info.Sys().(*syscall.Stat_t).Ino, info.IsDir()}
	if r.held[id] == nil {
		r.held[id] = f
	} else {
		_ = f.Close()
	}
	return id, true
}

func (r *recorder[T]) read(id inode) []byte {
	info, err := r.held[id].Stat()
	if err != nil {
		r.t.Error(err)
		return nil
	}
	content := make([]byte, info.Size())
	n, _ := r.held[id].ReadAt(content, 0)
	return content[:n]
}

// look returns the folders as they are now.
func (r *recorder[T]) look() tree {
	found := tree{r.root: {}}
	_ = filepath.WalkDir(r.dir, func(path string, _ fs.DirEntry, _ error) error {
		id, ok := r.identify(path)
		if parent, _ := r.identify(filepath.Dir(path)); ok && path != r.dir {
			found[parent][filepath.Base(path)] = id
			if id.isDir {
				found[id] = listing{}
			}
		}
		return nil
	})
	return found
}

// site returns the line that asked for the operation being intercepted.
func site() string {
	for depth := 2; ; depth++ {
		pc, file, line, ok := runtime.Caller(depth)
		if name := runtime.FuncForPC(pc).Name(); !ok || filepath.Base(file) != "seam.go" && !strings.HasSuffix(name, ".SyncDir") &&
			!strings.HasPrefix(name, "sync.") && !strings.HasPrefix(name, "internal/") && !strings.HasSuffix(file, "recorder_test.go") {
			return fmt.Sprintf("%s/%s:%d", filepath.Base(filepath.Dir(file)), filepath.Base(file), line)
		}
	}
}

func (r *recorder[T]) step(op durable.Op, path string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	id, _ := r.identify(path)
	if r.steps++; r.steps == r.failAt {
		if op == durable.OpSync { // a system may then drop the bytes that it could not write
			kept := r.durableContent(len(r.flushes), "")[id]
			if err := os.WriteFile(path, append(slices.Clone(kept), make([]byte, max(len(r.read(id))-len(kept), 0))...), 0o600); err != nil {
				r.t.Error(err)
			}
		}
		return errInjected
	}
	if r.failAt == 0 {
		r.cutLocked(fmt.Sprintf("step %d, %s of %s", r.steps, op, filepath.Base(path)))
	}
	switch op {
	case durable.OpSync:
		r.flushes = append(r.flushes, flush{site: site(), inode: id, content: r.read(id)})
	case durable.OpSyncDir:
		r.flushes = append(r.flushes, flush{site: site(), inode: id, tree: r.look()})
	default:
	}
	return nil
}

func (r *recorder[T]) cutLocked(before string) cut[T] {
	c := cut[T]{before: before, promised: r.promise(), flushes: len(r.flushes), tree: r.look()}
	r.cuts = append(r.cuts, c)
	return c
}

// cutNow adds a cut, for a moment when something has just been promised.
func (r *recorder[T]) cutNow(before string) cut[T] {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.cutLocked(before)
}

func (r *recorder[T]) durableContent(flushes int, without string) map[inode][]byte {
	content := map[inode][]byte{}
	for _, f := range r.flushes[:flushes] {
		if !f.inode.isDir && (without == "" || f.site != without) {
			content[f.inode] = f.content
		}
	}
	return content
}

func (t tree) holds(id inode) bool {
	for _, entries := range t {
		if slices.Contains(slices.Collect(maps.Values(entries)), id) {
			return true
		}
	}
	return false
}

// durableTree returns the folders as their syncs left them. A rename is one step, which takes effect with its target's sync.
func (r *recorder[T]) durableTree(flushes int, without string) tree {
	folders := tree{}
	for _, f := range r.flushes[:flushes] {
		if !f.inode.isDir || without != "" && f.site == without {
			continue
		}
		synced := maps.Clone(f.tree[f.inode])
		for name, id := range folders[f.inode] {
			if _, replaced := synced[name]; !replaced && f.tree.holds(id) && !(tree{f.inode: synced}).holds(id) {
				synced[name] = id
			}
		}
		for _, entries := range folders {
			maps.DeleteFunc(entries, func(_ string, id inode) bool { return tree{f.inode: synced}.holds(id) })
		}
		folders[f.inode] = synced
	}
	return folders
}

// survive calls verify with each of the two worst folders that a cut can leave, had the syncs at the site
// without never run: one with only the names that were synced, and one with every name but only synced bytes.
func (r *recorder[T]) survive(c cut[T], without string, verify func(dir string, promised T) error) error {
	r.mu.Lock()
	content, synced := r.durableContent(c.flushes, without), r.durableTree(c.flushes, without)
	r.mu.Unlock()
	var build func(folders tree, id inode, path string) error
	build = func(folders tree, id inode, path string) error {
		if !id.isDir {
			return os.WriteFile(path, content[id], 0o600)
		}
		err := os.MkdirAll(path, 0o700)
		for name, entry := range folders[id] {
			err = errors.Join(err, build(folders, entry, filepath.Join(path, name)))
		}
		return err
	}
	for kind, folders := range map[string]tree{"only synced names": synced, "every name": c.tree} {
		dir := scratch(r.t)
		if err := build(folders, r.root, dir); err != nil {
			r.t.Fatal(err)
		}
		if err := errors.Join(verify(dir, c.promised), os.RemoveAll(dir)); err != nil {
			return fmt.Errorf("after a power cut before %s that kept %s: %w", c.before, kind, err)
		}
	}
	return nil
}

// testCuts checks that every cut is survived, and that one is not if any single sync is left out.
func (r *recorder[T]) testCuts(verify func(dir string, promised T) error, wantSites int) {
	for _, c := range r.cuts {
		if err := r.survive(c, "", verify); err != nil {
			r.t.Fatal(err)
		}
	}
	first := map[string]int{}
	for i, f := range slices.Backward(r.flushes) {
		if f.site != "" {
			first[f.site] = i
		}
	}
	if len(first) != wantSites {
		r.t.Errorf("the syncs came from %v, want %d lines", first, wantSites)
	}
	for site, index := range first {
		var caught error
		for _, c := range r.cuts {
			if caught == nil && c.flushes > index {
				caught = r.survive(c, site, verify)
			}
		}
		if r.t.Logf("without the sync at %s: %v", site, caught); caught == nil {
			r.t.Errorf("no power cut shows that the sync at %s is needed", site)
		}
	}
	r.t.Logf("%d operations, %d cuts", r.steps, len(r.cuts))
}

// scratch returns a folder in memory where there is such a place, since the real syncs prove nothing here.
func scratch(t *testing.T) string {
	dir, err := os.MkdirTemp("/dev/shm", "haul-powercut-") //nolint:usetesting // see above
	if err != nil {
		return t.TempDir()
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}
