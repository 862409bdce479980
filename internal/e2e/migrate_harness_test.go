package e2e

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/migrate"
	"github.com/haul/haul/internal/pgtest"
	"github.com/haul/haul/internal/s3test"
)

// A relocation is a server on SQLite, and the database and bucket that it is migrated to.
type relocation struct {
	t        *testing.T
	old      *server
	database string
	bucket   *s3test.Bucket
	front    *s3test.Front // which only haul migrate goes through
}

func newRelocation(t *testing.T, flags ...string) relocation {
	t.Helper()
	return relocationOf(t, store{data: t.TempDir()}, s3test.NewBucket(t), flags...)
}

func relocationOf(t *testing.T, source store, bucket *s3test.Bucket, flags ...string) relocation {
	t.Helper()
	program, err := plainProgram()
	must(t, err)
	return relocation{t, startServerOn(t, program, source, flags...), pgtest.NewDatabase(t), bucket, bucket.NewFront()}
}

func (r relocation) target(data string) store {
	return store{data: data, bucket: r.bucket, tuning: []string{"--database", r.database, "--s3-part-size", fmt.Sprint(partSize)}}
}

func (r relocation) stopOld() {
	r.t.Helper()
	r.old.signal(os.Interrupt)
	r.old.succeeds()
}

func (r relocation) start(flags ...string) *process {
	r.t.Helper()
	cmd := exec.Command(haulProgram, slices.Concat([]string{"migrate"}, r.target(r.old.store.data).flags(), []string{"--s3-endpoint", r.front.Endpoint}, flags)...)
	cmd.Env = environment(r.old.home)
	return startProcess(r.t, cmd)
}

// run runs haul migrate, which must end in the given state.
func (r relocation) run(state string, flags ...string) migrate.Summary {
	r.t.Helper()
	lines := jsonLines[migrate.Summary](r.t, r.start(append(flags, "--json")...).succeeds())
	sum := lines[len(lines)-1]
	if sum.State != state {
		r.t.Fatalf("got %+v, want the state %s", sum, state)
	}
	return sum
}

// newServer returns a server for the target that is not started yet.
func (r relocation) newServer() *server {
	return &server{
		t: r.t, program: r.old.program, store: r.target(r.t.TempDir()), flags: r.old.flags,
		home: r.t.TempDir(), token: r.old.token, addr: "127.0.0.1:0",
	}
}

func (r relocation) startNew() *server {
	r.t.Helper()
	s := r.newServer()
	s.start()
	return s
}

// sentBytes adds up what haul migrate has sent to the bucket since the front last forgot.
func (r relocation) sentBytes() (n int64) {
	for _, request := range slices.Concat(r.front.Requests(s3test.PutObject), r.front.Requests(s3test.UploadPart)) {
		n += request.Size
	}
	return n
}

// assertBucket checks that the bucket holds its format, that many contents, and nothing else.
func (r relocation) assertBucket(contents int) {
	r.t.Helper()
	if objects, uploads := r.bucket.Objects(""), r.bucket.Uploads(); len(objects) != 1+contents || len(uploads) > 0 {
		r.t.Errorf("the bucket holds %q and the uploads %q, want only %d contents", objects, uploads, contents)
	}
}

// pathOfSize returns the path of the old server's one content of a size.
func (r relocation) pathOfSize(size int64) string {
	r.t.Helper()
	return only(r.t, slices.DeleteFunc(r.old.aclContents(), func(path string) bool {
		info, err := os.Stat(path)
		return err != nil || info.Size() != size
	}))
}

// freezeSource returns a function that checks that no file in the data folder has changed since.
func (r relocation) freezeSource() func() {
	read := func() map[string]string {
		digests := map[string]string{}
		must(r.t, filepath.WalkDir(r.old.store.data, func(path string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() || strings.HasSuffix(path, "-ballast") {
				return err
			}
			data, err := os.ReadFile(path)
			digests[path] = digest(data)
			return err
		}))
		return digests
	}
	before := read()
	return func() {
		r.t.Helper()
		if after := read(); !maps.Equal(before, after) {
			r.t.Errorf("the data folder held %v, and now holds %v", before, after)
		}
	}
}

// beginUpload leaves an upload of data unfinished, with the bytes up to end durable.
func (r relocation) beginUpload(name string, data []byte, end int64) {
	r.t.Helper()
	p := r.old.dial(r.t)
	defer p.hangUp()
	tx, put := p.beginPut(name, "key", int64(len(data)), push)
	p.sendChunks(tx, data, 0, end)
	p.awaitDurable(put.Transfer, end)
}

// awaitRecorded waits until the migration's record has that many bytes as durable, and one content as done.
func (r relocation) awaitRecorded(want int64) {
	r.t.Helper()
	ctx := r.t.Context()
	target, err := catalog.OpenPostgres(ctx, r.database)
	must(r.t, err)
	defer target.Close()
	eventually(r.t, "a checkpoint of the migration", func() bool {
		keys, err := target.CopiedKeys(ctx, "", 10)
		if err != nil { // it has not begun
			return false
		}
		copies, err := target.Copies(ctx, keys)
		must(r.t, err)
		durable, done := int64(0), false
		for _, cp := range copies {
			durable, done = durable+cp.Ranges.Len(), done || cp.Done
		}
		return durable == want && done
	})
}
