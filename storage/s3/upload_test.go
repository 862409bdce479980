package s3

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/s3test"
	"github.com/haul/haul/storage"
)

func TestSmallContentIsOneRequest(t *testing.T) {
	r := newRig(t, Config{})
	for i, size := range []int64{0, 1, part - 1} {
		for j, begin := range []func(string, int64) *transfer{r.begin, r.beginStream} {
			r.front.Forget()
			x := begin(fmt.Sprint("a", i, "b", j), size)
			x.finish()
			r.assertCount(s3test.PutObject, 1)
			r.assertCount(s3test.Any, 1)
			x.verify()
		}
	}
}

func TestEachByteIsSentOnceAndNeverReadBack(t *testing.T) {
	r := newRig(t, Config{})
	x := r.begin("aa", 2*part+5)
	// The last part comes first, and the others grow side by side.
	x.write(2*part, x.size())
	x.write(part+100, 2*part)
	x.write(0, mib)
	x.finish()
	r.assertParts(part, part, 5)
	r.assertCount(s3test.PutObject, 0)
	r.assertCount(s3test.GetObject, 0)
	x.verify()
}

// assertParts checks the sizes of all parts sent, by number.
func (r *rig) assertParts(want ...int64) {
	r.Helper()
	var got []int64
	for _, sent := range slices.SortedFunc(slices.Values(r.front.Requests(s3test.UploadPart)), func(a, b s3test.Request) int { return a.Part - b.Part }) {
		got = append(got, sent.Size)
	}
	if !slices.Equal(got, want) {
		r.Errorf("parts of %v bytes were sent, want %v", got, want)
	}
}

func TestPartSizeOutlastsNewSettings(t *testing.T) {
	r := newRig(t, Config{})
	x := r.begin("aa", 2*part+5)
	x.write(0, part+1000)
	x.settle()
	x.close()
	config := r.backend.config
	config.PartSize = 7 * mib
	r.backend = openBackend(t, config)
	x.restart(x.written)
	x.complete()
	r.assertParts(part, part, 5)
}

func TestLowPartLimit(t *testing.T) {
	r := newRig(t, Config{MaxParts: 2, MaxStreamSize: 2 * part})
	r.front.Always(s3test.Any, s3test.MaxParts(2))
	r.begin("aa", 2*part+1).complete()
	r.assertParts(6*mib, 4*mib+1)

	stream := r.beginStream("bb", 2*part+1)
	stream.write(0, 2*part)
	if err := stream.tryWrite(2*part, 2*part+1); !errors.Is(err, storage.ErrTooLarge) {
		t.Errorf("a byte past the stream's limit: got %v, want ErrTooLarge", err)
	}
	stream.data = stream.data[:2*part]
	stream.finish()
	stream.verify()
}

func TestPartsAreListedInPages(t *testing.T) {
	const tiny, parts = 16, 1003
	r := newRig(t, Config{Concurrency: 4})
	x := r.begin("aa", tiny*parts)
	x.spec.Notes[notePartSize] = fmt.Sprint(tiny)
	x.restart(ranges.Set{})
	for i := range int64(parts) {
		x.write(i*tiny, (i+1)*tiny)
	}
	x.settle()
	x.restart(ranges.Span(0, x.size()))
	r.assertCount(s3test.ListParts, 2)

	// The server joins no parts this small, so the front makes the object if the list is whole.
	r.front.Next(1, s3test.Complete, func(w http.ResponseWriter, req *http.Request, _ http.Handler) {
		if list, _ := io.ReadAll(req.Body); bytes.Count(list, []byte("<ETag>")) == parts {
			r.bucket.Put("p/objects/aa", string(x.data))
		}
		_, _ = io.WriteString(w, "<CompleteMultipartUploadResult></CompleteMultipartUploadResult>")
	})
	x.complete()
	r.assertCount(s3test.UploadPart, parts)
}

func TestPassingFaultsAreRetried(t *testing.T) {
	for name, fault := range map[string]s3test.Fault{
		"503 SlowDown": s3test.Refuse(http.StatusServiceUnavailable, "SlowDown"),
		"429":          s3test.Refuse(http.StatusTooManyRequests, "TooManyRequests"),
		"500":          s3test.Refuse(http.StatusInternalServerError, "InternalError"),
		"522":          s3test.Refuse(522, ""),
		"reset":        s3test.Reset,
		"lost reply":   s3test.LoseReply,
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Config{})
			for _, op := range []s3test.Op{
				s3test.Create, s3test.UploadPart, s3test.PutObject, s3test.ListParts, s3test.ListUploads, s3test.ListObjects,
				s3test.HeadObject, s3test.GetObject, s3test.Complete, s3test.DeleteObject,
			} {
				r.front.Next(1, op, fault)
			}
			x := r.begin("aa", twoParts)
			x.write(0, part+10)
			x.settle()
			x.restart(x.written)
			x.complete()
		})
	}
}

func TestRepliesThatOnlyBeginWellAreRetried(t *testing.T) {
	r := newRig(t, Config{})
	r.front.Next(1, s3test.Create, s3test.CutReply(50))
	r.front.Next(2, s3test.Complete, s3test.Refuse(http.StatusOK, "InternalError"))
	r.front.Next(1, s3test.Complete, s3test.CutReply(50))
	r.begin("aa", twoParts).complete()
}

func TestErrorInsideA200IsNoSuccess(t *testing.T) {
	r := newRig(t, Config{})
	r.front.Next(1, s3test.Complete, s3test.Refuse(http.StatusOK, "InternalError"))
	r.front.Next(1, s3test.Complete, s3test.Refuse(http.StatusForbidden, "AccessDenied"))
	x := r.begin("aa", twoParts)
	x.write(0, x.size())
	x.settle()
	if err := x.upload.Finish(t.Context(), x.size()); err == nil {
		t.Fatal("Finish succeeded, but there is no object")
	}
	x.restart(x.written)
	x.complete()
	r.assertParts(part, 1000)
}

// Some services answer a repeated Complete with NoSuchUpload, as they would for one that expired.
func TestLostCompleteReplyIsReconciled(t *testing.T) {
	r := newRig(t, Config{})
	r.front.Next(1, s3test.Complete, s3test.LoseReply)
	r.front.Next(1, s3test.Complete, s3test.Refuse(http.StatusNotFound, "NoSuchUpload"))
	r.begin("aa", twoParts).complete()
	r.assertParts(part, 1000)
}

func TestCompleteThatOutlivesItsServerLosesNothing(t *testing.T) {
	r := newRig(t, Config{})
	x := r.begin("aa", twoParts)
	x.write(0, x.size())
	x.settle()
	id, etags := x.spec.Notes[noteUploadID], []string{x.spec.Notes[partNote(1)], x.spec.Notes[partNote(2)]}
	// The service ends the former server's request just as the new one asks for the parts.
	r.front.Next(1, s3test.ListParts, func(w http.ResponseWriter, req *http.Request, server http.Handler) {
		if err := r.backend.completeUpload(t.Context(), "p/objects/aa", id, etags, x.size()); err != nil {
			t.Error(err)
		}
		server.ServeHTTP(w, req)
	})
	x.restart(x.written)
	x.complete()
}

func TestStallsAreRetried(t *testing.T) {
	r := newRig(t, Config{StallTimeout: time.Second})
	r.front.Next(1, s3test.PutObject, s3test.Stall)
	r.front.Next(1, s3test.GetObject, s3test.StallReply(100))
	r.begin("aa", 1000).complete()
}

func TestRefusedPartFailsTheUploadAndKeepsTheRest(t *testing.T) {
	r := newRig(t, Config{})
	x := r.begin("aa", twoParts)
	x.write(0, part)
	x.settle()
	r.front.Next(1, s3test.UploadPart, s3test.Refuse(http.StatusInsufficientStorage, "XMinioStorageFull"))
	x.write(part, x.size())
	if err := x.upload.Flush(t.Context()); !errors.Is(err, storage.ErrNoSpace) {
		t.Fatalf("got %v, want ErrNoSpace", err)
	}
	if _, err := x.upload.Sync(t.Context(), x.written); err == nil {
		t.Error("Sync succeeded after a part was lost")
	}
	x.restart(ranges.Span(0, part))
	x.complete()
}

func TestPartInFlightIsNotDurable(t *testing.T) {
	r := newRig(t, Config{})
	gate := s3test.NewGate(t)
	r.front.Next(1, s3test.UploadPart, gate.Hold)
	x := r.begin("aa", twoParts)
	x.write(0, part)
	gate.AwaitArrived(1)
	x.write(part, x.size())
	eventually(t, "the second part", func() bool { return x.sync().Durable.Contains(ranges.Range{Start: part, End: x.size()}) })
	if got := x.sync().Durable; got.Len() != 1000 {
		t.Errorf("%v is durable while the first part is in flight", got)
	}
	gate.Open()
	x.complete()
}

func TestExpiredUploadIsMissingAgain(t *testing.T) {
	for name, notice := range map[string]func(*transfer) error{
		"at a restart": nil,
		"by a part": func(x *transfer) error {
			return errors.Join(x.tryWrite(0, x.size()), x.upload.Flush(x.Context()))
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Config{})
			x := r.begin("aa", twoParts)
			x.write(0, part+10)
			x.settle()
			r.bucket.ExpireUploads()
			if notice != nil && notice(x) == nil {
				t.Fatal("a part went to an expired upload without an error")
			}
			x.restart(ranges.Span(part, part+10))
			x.complete()
		})
	}
	t.Run("by Complete", func(t *testing.T) {
		r := newRig(t, Config{})
		x := r.begin("aa", twoParts)
		x.write(0, x.size())
		x.settle()
		r.bucket.ExpireUploads()
		if x.upload.Finish(t.Context(), x.size()) == nil {
			t.Fatal("an expired upload was finished")
		}
		x.restart(ranges.Set{})
		x.complete()
	})
}

func TestOnlyOurOrphansAreAborted(t *testing.T) {
	for name, next := range map[string]func(*transfer){
		"resumed": func(x *transfer) { x.restart(ranges.Set{}) },
		"deleted": func(x *transfer) { must(x.T, x.backend.Delete(x.Context(), "aa")) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Config{})
			foreign := []string{"objects/aa", "p/objects/aab", "p/other", "pp/objects/aa"}
			for _, key := range foreign {
				r.bucket.BeginUpload(key)
			}
			r.bucket.Put("p/tails/aab/0-x", "another content's")
			// The crash comes before any checkpoint, so no record knows of the upload or the tail.
			x := r.begin("aa", twoParts)
			x.write(0, part+10)
			must(t, x.upload.Flush(t.Context()))
			x.close()
			if !slices.Contains(r.bucket.Uploads(), "p/objects/aa") {
				t.Fatal("there is no orphan")
			}
			r.backend = openBackend(t, r.backend.config)
			next(x)
			r.assertBucket([]string{"p/tails/aab/0-x"}, foreign)
		})
	}
}

// What a request makes after Delete has looked would stay in the bucket for ever.
func TestCloseAwaitsRequestsThatMayStillTakeEffect(t *testing.T) {
	for op, size := range map[s3test.Op]int64{s3test.PutObject: 1000, s3test.Create: twoParts} {
		t.Run(string(op), func(t *testing.T) {
			r := newRig(t, Config{})
			gate := s3test.NewGate(t)
			r.front.Next(1, op, gate.Hold)
			x := r.begin("aa", size)
			x.write(0, size)
			gate.AwaitArrived(1)
			time.AfterFunc(300*time.Millisecond, gate.Open) // the service is that slow
			x.close()
			must(t, r.backend.Delete(t.Context(), "aa"))
			gate.AwaitPassed(1)
			r.assertBucket(nil, nil)
		})
	}
}
