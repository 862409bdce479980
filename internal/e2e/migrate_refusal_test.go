package e2e

import (
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/migrate"
	"github.com/haul/haul/internal/pgtest"
	"github.com/haul/haul/internal/s3test"
)

func TestS3MigrateRefusesWhatIsNotItsOwn(t *testing.T) {
	t.Parallel()
	r, other := newRelocation(t), newRelocation(t)
	elsewhere := "s3://" + r.bucket.Name + "/elsewhere"
	other.stopOld()
	if status := r.start("--database", "").wait(); status != 2 {
		t.Errorf("without a database the status is %d, want 2", status)
	}
	r.start("--data", t.TempDir()).fails("has no catalog")
	r.start().fails("server is using .*--content-only")
	unreachable := r.start("--database", "postgres://haul:hunter2@127.0.0.1:1/haul")
	if unreachable.fails(`:1: connect: connection refused; check that PostgreSQL runs`); strings.Contains(unreachable.stderr.String(), "hunter2") {
		t.Error("the message shows the password")
	}

	// Even with no file copied, the target is taken.
	r.run(migrate.StateContent, "--content-only")
	r.newServer().launch().fails("haul migrate")
	r.start("--content-only", "--storage", elsewhere).fails("begun with --storage")
	r.start("--data", other.old.store.data).fails("migration of another installation")
	r.start("--data", other.old.store.data, "--database", other.database).fails("files of another installation")

	c := r.old.restClient(t)
	c.put("file", []byte("text"))
	r.stopOld()
	r.run(migrate.StateMigrated)
	r.start("--storage", elsewhere).fails("already migrated .* not in " + elsewhere)
	r.start("--data", other.old.store.data).fails("belongs to another installation")
	r.start("--database", pgtest.NewDatabase(t)).fails("files of another installation")

	// The way back is open, but it is no way to add to the copy.
	r.old.start()
	c.assertHolds("file", []byte("text"))
	c.put("later", nil)
	r.start().fails("used since")
	s := r.startNew()
	s.restClient(t).assertHolds("file", []byte("text"))
	s.restClient(t).assertAbsent("later")
}

func TestS3MigrateNamesDamage(t *testing.T) {
	t.Parallel()
	r := newRelocation(t)
	c, rotten, upload := r.old.restClient(t), content(1, 2*mib+1), content(2, 3*mib)
	c.put("rotten", rotten)
	c.put("lost", content(3, 200))
	c.put("short", content(4, 300))
	c.put("sound", content(5, 400))
	r.beginUpload("upload", upload, 2*mib)
	r.stopOld()
	overwrite(t, r.pathOfSize(2*mib+1), mib+5, []byte("rot"))
	must(t, os.Remove(r.pathOfSize(200)))
	must(t, os.Truncate(r.pathOfSize(300), 30))
	partial, err := filepath.Glob(filepath.Join(r.old.store.data, "partial", "*"))
	must(t, err)
	overwrite(t, only(t, partial), 5, []byte("rot"))

	run := r.start()
	run.fails("(?s)damaged content.*--allow-damaged")
	for _, want := range []string{"damaged: rotten (version 1)", "missing: lost (version 1)", "damaged: short (version 1)", "damaged upload: upload"} {
		if out := run.stdout.String(); !strings.Contains(out, want) || strings.Contains(out, "sound") {
			t.Errorf("the run printed %q, want %q and nothing of the sound file", out, want)
		}
	}
	r.run(migrate.StateContent, "--content-only", "--allow-damaged")
	r.start().fails("damaged content") // the flag counts for one run
	if sum := r.run(migrate.StateMigrated, "--allow-damaged"); sum.Damaged != 4 {
		t.Errorf("the run did %+v, want four damaged", sum)
	}

	s := r.startNew()
	files := jsonLines[control.File](t, s.client(t).run("ls", "--json"))
	if len(files) != 4 || slices.ContainsFunc(files, func(f control.File) bool { return f.Damaged == (f.Name == "sound") }) {
		t.Errorf("got the files %+v, want all but the sound one marked as damaged", files)
	}
	finishMigratedUpload(t, s.dial(t), "upload", "key", upload, ranges.Span(0, mib).Union(ranges.Span(2*mib, 3*mib)))
	findings, _ := s.check(t)
	for _, f := range findings {
		if f.Name == "rotten" {
			assertRanges(t, "damaged", f.Ranges, ranges.Span(mib, 2*mib))
		}
	}
	if len(findings) != 3 {
		t.Errorf("haul check found %+v, want the three files", findings)
	}
}

func TestS3MigrateReadsTheCopyBack(t *testing.T) {
	t.Parallel()
	r := newRelocation(t)
	r.old.restClient(t).put("file", []byte("text"))
	r.stopOld()
	key := bucketPrefix + "objects/" + filepath.Base(r.pathOfSize(4))
	lift := r.front.Always(s3test.GetObject, func(w http.ResponseWriter, req *http.Request, service http.Handler) {
		if s3test.Describe(req).Key == key {
			r.bucket.Put(key, "test")
		}
		service.ServeHTTP(w, req)
	})
	r.start().fails(`"file": the bucket does not give back`)
	lift()
	if sum := r.run(migrate.StateMigrated); sum.Transferred != 4 {
		t.Errorf("the second run did %+v, want the file sent again", sum)
	}
	r.startNew().restClient(t).assertHolds("file", []byte("text"))
}
