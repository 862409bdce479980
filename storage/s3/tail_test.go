package s3

import (
	"bytes"
	"fmt"
	"net/http"
	"testing"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/s3test"
)

func TestTailsOutlastEveryCrashUntilTheirPartIsOnRecord(t *testing.T) {
	r := newRig(t, Config{})
	x := r.begin("aa", twoParts)
	x.write(0, 1000)
	x.settle()
	x.write(1000, 3000)
	x.settle()
	tails := ranges.Span(0, 3000)

	// A later tail is refused.
	r.front.Next(1, s3test.PutObject, s3test.Refuse(http.StatusForbidden, "AccessDenied"))
	x.write(3000, 4000)
	if x.upload.Flush(t.Context()) == nil {
		t.Fatal("Flush succeeded without its tail")
	}
	x.restart(tails)

	// The part is in flight, and is then refused.
	gate := s3test.NewGate(t)
	r.front.Next(1, s3test.UploadPart, func(w http.ResponseWriter, req *http.Request, _ http.Handler) {
		gate.Hold(w, req, http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			s3test.Refuse(http.StatusForbidden, "AccessDenied")(w, req, nil)
		}))
	})
	x.write(0, part)
	gate.AwaitArrived(1)
	x.checkpoint()
	x.checkpoint()
	gate.Open()
	x.restart(tails)

	// The part is stored and synced, but the catalog never records that.
	x.write(0, part)
	must(t, x.upload.Flush(t.Context()))
	if got := x.sync().Durable; !got.Equal(ranges.Span(0, part)) {
		t.Fatalf("%v is durable, want the whole part", got)
	}
	x.restart(tails)
	r.assertCount(s3test.DeleteObject, 0)

	x.write(0, part)
	x.settle()
	x.checkpoint()
	eventually(t, "the replaced tails to go", func() bool { return len(r.bucket.Objects("p/tails/")) == 0 })
	x.restart(ranges.Span(0, part))
	x.complete()

	puts := map[string]bool{}
	for _, put := range r.front.Requests(s3test.PutObject) {
		if puts[put.Key] {
			t.Errorf("the tail %s was written twice", put.Key)
		}
		puts[put.Key] = true
	}
}

func TestLostTailIsMissingAgain(t *testing.T) {
	r := newRig(t, Config{})
	x := r.begin("aa", 3000)
	for _, end := range []int64{1000, 2000} {
		x.write(0, end)
		x.settle()
	}
	x.restart(x.written)
	r.bucket.Delete(r.bucket.Objects("p/tails/aa/0-")[0])
	if x.tryWrite(0, x.size()) == nil {
		t.Fatal("the content was sent without its first bytes")
	}
	x.restart(ranges.Span(1000, 2000))
	x.complete()
}

// The engine reads a block's start back to hash it. If that fetched every tail of the part,
// an upload in pieces would read back the square of its size.
func TestResumingReadsBackOnlyItsBlock(t *testing.T) {
	const end = 4*mib + 1000
	r := newRig(t, Config{})
	x := r.begin("aa", part)
	for _, end := range []int64{mib + 5, end} {
		x.write(0, end)
		x.settle()
	}
	x.restart(x.written)
	for _, at := range []int64{4 * mib, 4*mib + 500} {
		p := make([]byte, 500)
		must(t, x.upload.ReadAt(t.Context(), p, at))
		if !bytes.Equal(p, x.data[at:at+500]) {
			t.Errorf("other bytes than were written are at %d", at)
		}
	}
	want := fmt.Sprintf("bytes=%d-%d", 3*mib-5, 3*mib+994)
	if gets := r.front.Requests(s3test.GetObject); len(gets) != 1 || gets[0].Range != want {
		t.Errorf("the reads were %+v, want one of %s", gets, want)
	}
	x.complete()
}
