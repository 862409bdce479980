package e2e

import (
	"bytes"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/s3test"
)

// startServerBehindFront starts a server whose requests to S3 pass a front.
func startServerBehindFront(t *testing.T, flags ...string) (*server, *s3test.Front) {
	t.Helper()
	store := newStore(t)
	front := store.bucket.NewFront()
	s := startServerOn(t, haulProgram, store, append(flags, "--s3-endpoint", front.Endpoint)...)
	s.faulted.Store(true)
	front.Forget()
	return s, front
}

// awaitBucket waits until the bucket holds its format, that many files, and nothing else.
func (s *server) awaitBucket(files int) {
	s.t.Helper()
	bucket := s.store.bucket
	eventually(s.t, "the bucket to hold only finished files", func() bool {
		return len(bucket.Objects("")) == 1+files && len(bucket.Objects(bucketPrefix+"objects/")) == files && len(bucket.Uploads()) == 0
	})
}

func (s *server) awaitDone(want int64) {
	s.t.Helper()
	p := s.dial(s.t)
	defer p.hangUp()
	eventually(s.t, "a checkpoint", func() bool {
		transfers := p.call("transfers", nil).Transfers
		return len(transfers) == 1 && transfers[0].Done == want
	})
}

func TestS3KillResendsOnlyThePartsInFlight(t *testing.T) {
	t.Parallel()
	s, front := startServerBehindFront(t)
	gate := s3test.NewGate(t)
	lift := front.Always(s3test.UploadPart, func(w http.ResponseWriter, r *http.Request, service http.Handler) {
		if s3test.Describe(r).Part == 2 {
			gate.Hold(w, r, service)
		} else {
			service.ServeHTTP(w, r)
		}
	})
	j := newJob(t, s, way{up, "pull"}, "file", content(1, 3*partSize+mib))
	run, link := j.startUntil(3*partSize + 300*kib)
	gate.AwaitArrived(1)
	s.awaitDone(2 * partSize)
	s.kill()
	run.kill()
	link.cut()
	// The part reaches the bucket, but no checkpoint describes it.
	gate.Open()
	gate.AwaitPassed(1)
	lift()

	s.start()
	front.Forget()
	j.proxy = s.proxy(t)
	missing := ranges.Span(partSize, 2*partSize).Union(ranges.Span(3*partSize, j.size()))
	if report := parseMoved(t, j.start().succeeds()); report.BytesTransferred != missing.Len() {
		t.Errorf("bytes_transferred is %d, want %d", report.BytesTransferred, missing.Len())
	}
	assertSentOnly(t, j.proxy, up, missing)
	var parts []int
	for _, sent := range front.Requests(s3test.UploadPart) {
		parts = append(parts, sent.Part)
	}
	if slices.Sort(parts); !slices.Equal(parts, []int{2, 4}) || front.Count(s3test.GetObject) > 0 {
		t.Errorf("the parts %v went to S3, and %+v were read back; want 2 and 4, and no reads", parts, front.Requests(s3test.GetObject))
	}
	s.dial(t).assertStored(j.name, j.data)
	s.awaitBucket(1)
}

func TestS3PiecesSmallerThanAPartLoseNothing(t *testing.T) {
	t.Parallel()
	const piece, size = 3*mib/2 + 7, partSize + 2*mib
	for name, declared := range map[string]int64{"file": size, "stream": -1} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, data, sent := startServer(t), content(2, size), int64(0)
			send := func(end int64) (*peer, uint32) {
				p := s.dial(t)
				tx, put := p.beginPut(name, "key", declared, push)
				if put.Missing.Count() != 1 || put.Missing.First().Start != sent {
					t.Fatalf("%v is missing after %d bytes were sent", put.Missing, sent)
				}
				p.sendChunks(tx, data, sent, end)
				p.call("whoami", nil)
				sent = end
				return p, tx
			}
			terminate := func(*peer, uint32) {
				s.signal(syscall.SIGTERM)
				s.succeeds()
				s.start()
			}
			cut := func(p *peer, _ uint32) {
				p.hangUp()
				s.awaitDone(sent)
				s.crash()
			}
			cancel := func(p *peer, tx uint32) {
				p.sendAcked(frame{kind: txCancel, tx: tx})
				s.awaitDone(sent)
				s.crash()
			}
			for _, stop := range []func(*peer, uint32){terminate, cut, cancel, terminate} {
				stop(send(sent + piece))
			}
			p, tx := send(size)
			p.sendAcked(finishFrame(tx))
			p.call("commit", fields{"tx": tx, "blake3": digest(data)})
			p.assertStored(name, data)
			s.awaitBucket(1)
		})
	}
}

// By default a stream's parts are larger than what its sender can hold.
func TestS3StreamSurvivesAKillWithinItsFirstPart(t *testing.T) {
	t.Parallel()
	store := newStore(t)
	store.tuning = nil
	j := newJob(t, startServerOn(t, haulProgram, store), way{up, "push"}, "file", content(3, 10*mib+3))
	trap := j.proxy.freezeAfter(up, 9*mib)
	cmd := j.client.via(j.proxy).command("put", "-", "--name", j.name, "--json")
	cmd.Stdin = bytes.NewReader(j.data)
	run := startProcess(t, cmd)
	link := trap.await(run)
	watcher := j.server.dial(t)
	eventually(t, "a tail", func() bool { return only(t, watcher.call("transfers", nil).Transfers).Done >= 8*mib })
	j.assertDone(faults["server"](j, run, link))
	if resent := j.proxy.count(up) - j.size(); resent > 2*mib {
		t.Errorf("%d bytes were sent twice", resent)
	}
	j.server.awaitBucket(1)
}

func TestS3SmallFilesAreOneRequestEach(t *testing.T) {
	t.Parallel()
	s, front := startServerBehindFront(t)
	c := s.client(t)
	for name, data := range map[string][]byte{"empty": nil, "small": content(4, 1000)} {
		front.Forget()
		c.write(name, data)
		if inPostgres { // an upload that can resume on another server is always multipart
			c.run("put", name, "--push")
		} else {
			c.run("put", name)
		}
		if put := only(t, front.Requests(s3test.Any)); put.Op != s3test.PutObject || put.Size != int64(len(data)) {
			t.Errorf("%s took the request %+v", name, put)
		}
		s.crash()
		c.run("get", name, "-o", "copy", "--force")
		c.assertHolds("copy", data)
	}
	s.awaitBucket(2)
}

func TestS3ExpiredUploadIsSentAgain(t *testing.T) {
	t.Parallel()
	forEachWay(t, allWays[:2], func(t *testing.T, w way) {
		j := newJob(t, startServer(t), w, "file", content(5, partSize+mib))
		run, link := j.startUntil(partSize + 300*kib)
		j.server.awaitDone(partSize)
		j.server.store.bucket.ExpireUploads()
		link.thaw()
		j.assertDone(run)
		j.server.awaitBucket(1)
	})
}

func TestS3LostCompleteReplyYieldsOneFile(t *testing.T) {
	t.Parallel()
	setUp := func(t *testing.T) (*job, *s3test.Front) {
		t.Parallel()
		s, front := startServerBehindFront(t)
		return newJob(t, s, way{up, "pull"}, "file", content(6, partSize+5)), front
	}
	check := func(j *job, run *process) {
		j.assertDone(run)
		assertSentOnly(j.t, j.proxy, up, ranges.Span(0, j.size()))
		j.server.assertNoTransfers(j.t)
		j.server.awaitBucket(1)
	}
	t.Run("on the way", func(t *testing.T) {
		j, front := setUp(t)
		front.Next(1, s3test.Complete, s3test.LoseReply)
		front.Next(1, s3test.Complete, s3test.Refuse(http.StatusNotFound, "NoSuchUpload"))
		check(j, j.start())
	})
	t.Run("with the server", func(t *testing.T) {
		j, front := setUp(t)
		gate := s3test.NewGate(t)
		front.Next(1, s3test.Complete, gate.Hold)
		run := j.start()
		gate.AwaitArrived(1)
		j.server.kill()
		gate.Open()
		gate.AwaitPassed(1)
		j.server.start()
		check(j, run)
	})
}

// leaveUpload leaves an unfinished upload with a part and a tail in the bucket, and returns its id.
func (s *server) leaveUpload() string {
	s.t.Helper()
	const sent = partSize + 1000
	p := s.dial(s.t)
	tx, put := p.beginPut("unfinished", "key", 2*partSize, push)
	p.sendChunks(tx, content(7, sent), 0, sent)
	p.sendAcked(frame{kind: txCancel, tx: tx})
	p.awaitDurable(put.Transfer, sent)
	if bucket := s.store.bucket; len(bucket.Uploads()) != 1 || len(bucket.Objects(bucketPrefix+"tails/")) != 1 {
		s.t.Fatalf("the bucket holds %q, and uploads to %q", bucket.Objects(""), bucket.Uploads())
	}
	p.hangUp()
	return put.Transfer
}

func TestS3NothingIsLeftInTheBucket(t *testing.T) {
	t.Parallel()
	for name, act := range map[string]func(*server){
		"abort": func(s *server) { s.client(s.t).run("transfers", "abort", s.leaveUpload()) },
		"expiry": func(s *server) {
			s.leaveUpload()
			s.flags = []string{"--transfer-expiry", "1s"}
			s.crash()
		},
		"rm": func(s *server) {
			p := s.dial(s.t)
			p.store("file", content(8, partSize+1))
			p.store("file", nil)
			s.awaitBucket(2)
			s.client(s.t).run("rm", "file")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := startServer(t)
			act(s)
			s.awaitBucket(0)
		})
	}
}

func TestS3OtherStorageThanBeforeIsRefused(t *testing.T) {
	needSQLite(t)
	t.Parallel()
	for name, fill := range map[string]func(*server){
		"with a file":               func(s *server) { s.dial(s.t).store("file", content(9, 100)) },
		"with an unfinished upload": func(s *server) { s.leaveUpload() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := startServer(t)
			fill(s)
			before := s.client(t).transfers()
			s.kill()
			right := s.store
			s.addr = "127.0.0.1:0"
			for _, wrong := range []store{{data: right.data}, {data: right.data, bucket: s3test.NewBucket(t)}} {
				s.store = wrong
				s.launch().fails("stored in s3://" + right.bucket.Name + "/haul, .*same --storage")
			}
			s.store = right
			s.start()
			if after := s.client(t).transfers(); len(before) > 0 && only(t, after).Done != before[0].Done {
				t.Errorf("the transfer was %+v, and is now %+v", before, after)
			}
		})
	}
}

// Each storage has bytes of the upload, of different sources. Only one of them matches the record.
func TestS3UploadsStartOverAfterAMove(t *testing.T) {
	needSQLite(t)
	t.Parallel()
	const size, sent = 2 * mib, mib
	s, kept := startServer(t), content(10, 100)
	send := func(data []byte, end int64) (*peer, uint32) {
		p := s.dial(t)
		tx, put := p.beginPut("file", "key", size, push)
		assertRanges(t, "missing", put.Missing, ranges.Span(0, size))
		p.sendChunks(tx, data, 0, end)
		p.sendAcked(frame{kind: txCancel, tx: tx})
		p.awaitDurable(put.Transfer, end)
		return p, tx
	}
	s.dial(t).store("kept", kept)
	send(content(11, size), sent)

	// The move is the one in the manual.
	s.kill()
	inBucket := s.store
	key := path.Base(only(t, inBucket.bucket.Objects(bucketPrefix+"objects/")))
	folder := filepath.Join(inBucket.data, "objects", key[:2])
	must(t, os.MkdirAll(folder, 0o700))
	must(t, os.WriteFile(filepath.Join(folder, key), kept, 0o600))
	s.store = store{data: inBucket.data}
	s.start()
	s.dial(t).assertStored("kept", kept)
	data := content(12, size)
	send(data, sent)

	s.kill()
	s.store = inBucket
	s.start()
	p, tx := send(data, size)
	p.call("commit", fields{"tx": tx, "blake3": digest(data)})
	p.assertStored("file", data)
}
