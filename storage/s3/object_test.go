package s3

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"testing"

	"github.com/haul/haul/internal/s3test"
	"github.com/haul/haul/storage"
)

func (r *rig) stored(size int64) *transfer {
	x := &transfer{rig: r, data: content(size), spec: storage.Spec{Key: "aa"}}
	r.bucket.Put("p/objects/aa", string(x.data))
	return x
}

func (r *rig) assertRanges(want ...string) {
	r.Helper()
	var got []string
	for _, get := range r.front.Requests(s3test.Any) {
		got = append(got, get.Range)
	}
	if !slices.Equal(got, want) {
		r.Errorf("the requests were for %q, want %q", got, want)
	}
}

func span(start, end int64) string { return fmt.Sprintf("bytes=%d-%d", start, end-1) }

func TestSequentialReadTakesFewRequests(t *testing.T) {
	r := newRig(t, Config{})
	r.stored(7 * mib).verify()
	r.assertRanges(span(0, 4*mib), span(4*mib, 7*mib))
}

func TestReadAheadGrowsToAGiB(t *testing.T) {
	r := newRig(t, Config{})
	r.front.Always(s3test.GetObject, func(w http.ResponseWriter, req *http.Request, _ http.Handler) {
		w.Header().Set("Content-Range", "bytes "+req.Header.Get("Range")[len("bytes="):]+"/*")
		w.WriteHeader(http.StatusPartialContent)
	})
	const gib = 1 << 30
	o := r.backend.open(t.Context(), "huge", 2*gib)
	defer o.Close()
	for o.end < o.size {
		o.at = o.end // as if the response had been read
		o.closeBody()
		must(t, o.seek(o.at, 1))
	}
	r.assertRanges(span(0, 4*mib), span(4*mib, 68*mib), span(68*mib, gib+68*mib), span(gib+68*mib, 2*gib))
}

func TestBrokenResponseGoesOnWhereItStopped(t *testing.T) {
	r := newRig(t, Config{})
	r.front.Next(2, s3test.GetObject, s3test.CutReply(300_001))
	r.front.Next(1, s3test.GetObject, s3test.CutReply(0))
	r.stored(mib).verify()
	r.assertRanges(span(0, mib), span(300_001, mib), span(600_002, mib), span(600_002, mib))
}

func TestWrongAnswersAreNotContent(t *testing.T) {
	r := newRig(t, Config{})
	x := r.stored(1000)
	read := func(size, offset int64) error {
		object, err := r.backend.Open(t.Context(), "aa", size)
		must(t, err)
		defer object.Close()
		p := make([]byte, 10)
		if _, err = object.ReadAt(p, offset); err == nil && !bytes.Equal(p, x.data[offset:offset+10]) {
			t.Errorf("other bytes than were stored are at %d", offset)
		}
		return err
	}
	for _, offset := range []int64{0, 1500} {
		if err := read(2000, offset); !errors.Is(err, storage.ErrNotFound) {
			t.Errorf("reading a shortened object at %d: got %v, want ErrNotFound", offset, err)
		}
	}
	r.front.Next(1, s3test.GetObject, func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { _, _ = w.Write(x.data) })
	if err := read(1000, 500); err == nil {
		t.Error("a response that ignores the range was taken")
	}
	r.front.Next(1, s3test.GetObject, func(w http.ResponseWriter, req *http.Request, _ http.Handler) { http.NotFound(w, req) })
	if err := read(1000, 0); err == nil || errors.Is(err, storage.ErrNotFound) {
		t.Errorf("after a proxy's 404: got %v, want an error that does not call the file lost", err)
	}
}
