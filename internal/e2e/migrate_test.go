package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/migrate"
	"github.com/haul/haul/internal/s3test"
)

// finishMigratedUpload checks what an upload lacks, and sends only that.
func finishMigratedUpload(t *testing.T, p *peer, name, key string, data []byte, missing ranges.Set) {
	t.Helper()
	tx, put := p.beginPut(name, key, int64(len(data)), pull)
	assertRanges(t, "missing", put.Missing, missing)
	p.answerFetches(tx, data, put.Missing)
	p.call("commit", fields{"transfer": put.Transfer, "blake3": digest(data)})
	p.assertStored(name, data)
}

func TestS3MigrateCarriesEverythingOver(t *testing.T) {
	t.Parallel()
	hook := startHookReceiver(t, 200)
	r := newRelocation(t, "--webhook", hook.url, "--webhook-secret", hookKey)
	admin := r.old.restClient(t)
	token := admin.aclToken(control.TokenRequest{Prefix: "kept/", Quota: gib}, "read", "write").Secret
	versions := [][]byte{content(1, 100), {}, content(2, partSize+mib+1)}
	for _, data := range versions {
		admin.as(token).put("kept/notes", data)
	}
	admin.put("shared", []byte("secret"))
	share := admin.link(control.LinkRequest{Kind: "share", Name: "shared", Password: "sesame", MaxDownloads: 2})
	drop := admin.link(control.LinkRequest{Kind: "drop", Name: "inbox/"})
	sharePath := "/s/" + aclSecret(share) + "/shared"
	admin.as("").do("GET", sharePath, nil, aclBasic("sesame")).expect(200)
	admin.aclAwaitDownloads(share, 1)
	admin.put("removed", content(3, 500))

	if sum := r.run(migrate.StateContent, "--content-only"); sum.Files != 5 || sum.Transferred != sum.Bytes {
		t.Errorf("the first run did %+v, want all of five files sent", sum)
	}
	hook.await(t, "the events so far", func() bool { return slices.Contains(hook.accepted, "stored removed") })
	hook.await(t, "the receiver to fail", func() bool { hook.status = 500; return true })
	admin.do("DELETE", restFile("removed"), nil).expect(200)
	admin.put("late", []byte("late"))
	upload, tus := content(4, partSize+3*mib), content(5, 1000)
	const durable = partSize + mib + 777
	r.beginUpload("upload", upload, durable)
	const tusVersion, tusType = "Tus-Resumable: 1.0.0", "Content-Type: application/offset+octet-stream"
	_, stream, _ := strings.Cut(admin.do("POST", "/tus/", nil, tusVersion, "Upload-Defer-Length: 1", "Upload-Metadata: filename dHVz").expect(201).header.Get("Location"), "/tus/")
	admin.do("PATCH", "/tus/"+stream, tus[:600], tusVersion, tusType, "Upload-Offset: 0").expect(204)
	used, listing := admin.as(token).aclUsed(), r.old.client(t).run("ls", "--versions", "--json")
	r.stopOld()

	assertUnchanged := r.freezeSource()
	if sum := r.run(migrate.StateMigrated); sum.Files != 5 || sum.Uploads != 2 || sum.Transferred != 4+durable+600 {
		t.Errorf("the second run did %+v, want only a file and two uploads sent", sum)
	}
	assertUnchanged()
	if contents := r.bucket.Objects(bucketPrefix + "objects/"); len(contents) != 5 {
		t.Errorf("the bucket holds %q, want five contents", contents)
	}
	hook.await(t, "the receiver to recover", func() bool { hook.status, hook.accepted, hook.taken = 200, nil, nil; return true })

	s := r.startNew()
	admin, c := s.restClient(t), s.client(t)
	if got := c.run("ls", "--versions", "--json"); got != listing {
		t.Errorf("the files are\n%s, want\n%s", got, listing)
	}
	hook.await(t, "the events that were not delivered", func() bool { return slices.Equal(hook.accepted, []string{"removed removed", "stored late"}) })
	if got := admin.as(token).aclUsed(); got != used || used == 0 {
		t.Errorf("the token has used %d bytes, want %d", got, used)
	}
	c.token = token
	for i, want := range versions {
		assertSame(t, []byte(c.run("get", "kept/notes", "--version", fmt.Sprint(i+1), "-o", "-")), want)
	}
	guest := admin.as("")
	guest.do("GET", sharePath, nil).expect(401)
	assertSame(t, guest.do("GET", sharePath, nil, aclBasic("sesame")).expect(200).body, []byte("secret"))
	admin.aclAwaitDownloads(share, 2)
	guest.do("GET", sharePath, nil, aclBasic("sesame")).expect(410)
	guest.do("PUT", "/d/"+aclSecret(drop)+"/gift", []byte("dropped")).expect(201)
	admin.assertHolds("inbox/gift", []byte("dropped"))
	finishMigratedUpload(t, s.dial(t), "upload", "key", upload, ranges.Span(durable, int64(len(upload))))
	admin.do("PATCH", "/tus/"+stream, tus[600:], tusVersion, tusType, "Upload-Offset: 600", "Upload-Length: 1000").expect(204)
	admin.assertHolds("tus", tus)
	s.assertSound(t)

	r.front.Forget()
	if out := r.start().succeeds(); !strings.Contains(out, "already migrated") || r.sentBytes() > 0 {
		t.Errorf("one more run printed %q and sent %d bytes", out, r.sentBytes())
	}
	admin.assertHolds("upload", upload)
}

func TestS3MigrateResumesAfterAKill(t *testing.T) {
	t.Parallel()
	r := newRelocation(t)
	large, small := content(1, 2*partSize+mib), content(2, 3000)
	r.old.restClient(t).put("large", large)
	r.old.restClient(t).put("small", small)
	r.stopOld()

	// The last part never arrives.
	lift := r.front.Always(s3test.UploadPart, func(w http.ResponseWriter, req *http.Request, service http.Handler) {
		if s3test.Describe(req).Part == 3 {
			s3test.Stall(w, req, service)
		} else {
			service.ServeHTTP(w, req)
		}
	})
	run := r.start()
	r.awaitRecorded(2*partSize + 3000)
	r.start().fails("another haul migrate")
	run.kill()
	lift()
	r.newServer().launch().fails("haul migrate")

	// The large file is complete in the bucket, and not read back.
	r.front.Forget()
	gate := s3test.NewGate(t)
	lift = r.front.Always(s3test.Complete, gate.Hold)
	run = r.start()
	gate.AwaitArrived(1)
	run.kill()
	gate.Open()
	gate.AwaitPassed(1)
	lift()
	if sent := r.sentBytes(); sent != mib {
		t.Errorf("the second run sent %d bytes, want only the last part", sent)
	}

	r.front.Forget()
	if sum := r.run(migrate.StateMigrated); sum.Transferred != 0 || r.sentBytes() != 0 {
		t.Errorf("the third run did %+v and sent %d bytes, want none", sum, r.sentBytes())
	}
	if key := filepath.Base(r.pathOfSize(int64(len(large)))); !slices.ContainsFunc(r.front.Requests(s3test.GetObject), func(req s3test.Request) bool { return strings.HasSuffix(req.Key, key) }) {
		t.Error("the large file was not read back")
	}
	r.assertBucket(2)
	s := r.startNew()
	s.restClient(t).assertHolds("large", large)
	s.assertSound(t)
}

func TestS3MigrateForgetsWhatChangedBetweenRuns(t *testing.T) {
	t.Parallel()
	r := newRelocation(t)
	c, data := r.old.restClient(t), content(1, 2*mib)
	c.put("broken", content(2, 100))
	r.beginUpload("finished", data, mib)
	r.beginUpload("aborted", data, mib)
	must(t, os.Remove(r.pathOfSize(100))) // which keeps the run from ending, after it has copied the uploads
	r.stopOld()
	r.start().fails("damaged")
	if uploads := r.bucket.Uploads(); len(uploads) != 2 {
		t.Fatalf("the bucket has the uploads %q, want two", uploads)
	}

	r.old.start()
	c.do("DELETE", restFile("broken"), nil).expect(200)
	finishMigratedUpload(t, r.old.dial(t), "finished", "key", data, ranges.Span(mib, 2*mib))
	r.old.client(t).run("transfers", "abort", only(t, slices.DeleteFunc(c.transfers(), func(tr control.Transfer) bool { return tr.Name != "aborted" })).ID)
	r.old.kill()
	r.run(migrate.StateMigrated)
	r.assertBucket(1)
	r.startNew().restClient(t).assertHolds("finished", data)
}

func TestS3MigrateFromS3CopiesOnlyTheCatalog(t *testing.T) {
	t.Parallel()
	bucket := s3test.NewBucket(t)
	r := relocationOf(t, store{data: t.TempDir(), bucket: bucket, tuning: []string{"--s3-part-size", fmt.Sprint(partSize)}}, bucket)
	r.old.restClient(t).put("file", []byte("text"))
	data := content(1, partSize+mib)
	r.beginUpload("upload", data, partSize)
	r.stopOld()
	r.start("--storage", "s3://"+bucket.Name+"/other").fails("stay there")
	r.front.Forget()
	if sum := r.run(migrate.StateMigrated); sum.Files != 1 || r.sentBytes() != 0 {
		t.Errorf("the run did %+v and sent %d bytes, want one file and no bytes", sum, r.sentBytes())
	}
	s := r.startNew()
	s.restClient(t).assertHolds("file", []byte("text"))
	finishMigratedUpload(t, s.dial(t), "upload", "key", data, ranges.Span(partSize, partSize+mib))
	s.assertSound(t)
}

func TestS3MigrateFormat1(t *testing.T) {
	t.Parallel()
	var secrets format1Secrets
	text, err := os.ReadFile(filepath.Join(format1Dir, "secrets.json"))
	must(t, err)
	must(t, json.Unmarshal(text, &secrets))
	r := newRelocation(t, "--transfer-expiry", "36500d")
	r.old.kill()
	r.old.store.data = format1Unpack(t, "data.zip") // which no server of this build has opened
	if sum := r.run(migrate.StateMigrated); sum.Files != 4 || sum.Uploads != 1 {
		t.Errorf("the run did %+v, want four files and an upload", sum)
	}

	s := r.startNew()
	guest := s.restClient(t).as("")
	assertSame(t, guest.do("GET", "/s/"+secrets.Share+"/notes", nil).expect(200).body, format1Versions()[2])
	guest.do("PUT", "/d/"+secrets.Drop+"/gift", []byte("dropped")).expect(201)
	finishMigratedUpload(t, s.aclDial(t, secrets.Token), "kept/upload", "format1", format1Content("upload", format1Size), ranges.Span(format1Half, format1Size))
	c, proxy := s.client(t), s.proxy(t)
	c.token, c.dir = secrets.Token, format1Unpack(t, "download.zip")
	if record := only(t, c.transfers()); record.Name != "kept/download" || record.Done < format1Half {
		t.Errorf("the download's record is %+v, want half of it done", record)
	}
	c.via(proxy).run("get", "kept/download")
	c.assertHolds("download", format1Content("download", format1Size))
	if moved := proxy.count(down); moved > format1Size-format1Half {
		t.Errorf("the download moved %d bytes, want only its second half", moved)
	}
	s.assertSound(t)
}
