package s3

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"io"
	"log"
	"maps"
	"slices"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/s3test"
	"github.com/haul/haul/storage"
)

const (
	mib  = 1 << 20
	part = minPartSize
	// twoParts is the least that makes a real multipart upload, with some bytes to spare.
	twoParts = part + 1000
)

func TestMain(m *testing.M) {
	if err := s3test.Isolate(); err != nil {
		log.Fatal(err)
	}
	goleak.VerifyTestMain(m)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(45 * time.Second); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// content returns bytes that never repeat. All tests share them.
func content(size int64) []byte { return allContent()[:size] }

var allContent = sync.OnceValue(func() []byte {
	data := make([]byte, 4*part)
	block, _ := aes.NewCipher(make([]byte, 16))
	cipher.NewCTR(block, make([]byte, 16)).XORKeyStream(data, data)
	return data
})

// openBackend also checks, when the test ends, that every page came back.
func openBackend(t *testing.T, config Config) *Backend {
	t.Helper()
	b, err := Open(t.Context(), config)
	must(t, err)
	t.Cleanup(func() {
		if memory, spool := b.pagesInUse(); memory != 0 || spool != 0 || b.pages.sending != 0 {
			t.Errorf("still in use are %d bytes of memory and %d of the spool, by %d parts in flight", memory, spool, b.pages.sending)
		}
		must(t, b.Close())
	})
	return b
}

func (b *Backend) pagesInUse() (memory, spool int64) {
	b.pages.mu.Lock()
	defer b.pages.mu.Unlock()
	return b.config.Memory - b.pages.memoryLeft, b.pages.placesInUse * pageSize
}

// A rig is a backend behind a front that has the rules of the strictest services.
type rig struct {
	*testing.T
	bucket  *s3test.Bucket
	front   *s3test.Front
	backend *Backend
}

// newRig makes the test parallel. Parts are as small as S3 allows, unless config says otherwise.
func newRig(t *testing.T, config Config) *rig {
	t.Helper()
	t.Parallel()
	r := &rig{T: t, bucket: s3test.NewBucket(t)}
	r.front = r.bucket.NewFront()
	r.front.Always(s3test.Any, s3test.NoChecksums)
	r.front.Always(s3test.Any, s3test.EqualParts())
	config.URL, config.Endpoint = "s3://"+r.bucket.Name+"/p", r.front.Endpoint
	if config.PartSize == 0 {
		config.PartSize = part
	}
	if config.MaxStreamSize == 0 {
		config.MaxStreamSize = 4 * part
	}
	r.backend = openBackend(t, config)
	r.front.Forget()
	return r
}

// assertBucket checks all that the bucket holds besides its format.
func (r *rig) assertBucket(objects, uploads []string) {
	r.Helper()
	if got := slices.DeleteFunc(r.bucket.Objects(""), func(key string) bool { return key == "p/format" }); !slices.Equal(got, objects) {
		r.Errorf("the bucket has the objects %q, want %q", got, objects)
	}
	if got := r.bucket.Uploads(); !slices.Equal(got, uploads) {
		r.Errorf("the bucket has multipart uploads to %q, want %q", got, uploads)
	}
}

func (r *rig) assertCount(op s3test.Op, want int) {
	r.Helper()
	if got := r.front.Requests(op); len(got) != want {
		r.Errorf("got %d requests of the kind %q, want %d: %+v", len(got), op, want, got)
	}
}

// A transfer drives one content as the engine would. Its spec is the catalog's record.
type transfer struct {
	*rig
	data    []byte
	spec    storage.Spec
	upload  storage.Upload
	written ranges.Set
}

func (r *rig) begin(key string, size int64) *transfer { return r.stage(key, content(size), size) }

func (r *rig) beginStream(key string, length int64) *transfer {
	return r.stage(key, content(length), -1)
}

func (r *rig) stage(key string, data []byte, size int64) *transfer {
	r.Helper()
	x := &transfer{rig: r, data: data, spec: storage.Spec{Key: key, New: true, Size: size, Notes: map[string]string{}}}
	r.Cleanup(x.close)
	x.restart(ranges.Set{})
	return x
}

func (x *transfer) size() int64 { return int64(len(x.data)) }

func (x *transfer) close() {
	if x.upload != nil {
		must(x.T, x.upload.Close())
		x.upload = nil
	}
}

// restart forgets what is not on record, and checks what the backend then holds.
func (x *transfer) restart(want ranges.Set) {
	x.Helper()
	x.close()
	spec := x.spec
	spec.Notes = maps.Clone(spec.Notes)
	var err error
	x.upload, err = x.backend.Stage(x.Context(), spec)
	must(x.T, err)
	if held := x.upload.Held(); !held.Equal(want) {
		x.Fatalf("the backend holds %v, want %v", held, want)
	}
	x.spec.New, x.spec.Durable, x.written = false, want, want
}

// tryWrite writes the bytes from start to end that are not written yet.
func (x *transfer) tryWrite(start, end int64) error {
	for gap := range x.written.Gaps(ranges.Range{Start: start, End: end}).All() {
		for gap.Len() > 0 {
			piece := ranges.Range{Start: gap.Start, End: min(gap.End, (gap.Start/mib+1)*mib)}
			if err := x.upload.WriteAt(x.Context(), x.data[piece.Start:piece.End], piece.Start); err != nil {
				return err
			}
			x.written, gap.Start = x.written.Add(piece), piece.End
		}
	}
	return nil
}

func (x *transfer) write(start, end int64) {
	x.Helper()
	must(x.T, x.tryWrite(start, end))
}

func (x *transfer) sync() storage.Checkpoint {
	x.Helper()
	checkpoint, err := x.upload.Sync(x.Context(), x.written)
	must(x.T, err)
	return checkpoint
}

func (x *transfer) checkpoint() {
	x.Helper()
	checkpoint := x.sync()
	x.spec.Durable = checkpoint.Durable
	maps.Copy(x.spec.Notes, checkpoint.Notes)
	maps.DeleteFunc(x.spec.Notes, func(_, value string) bool { return value == "" })
}

func (x *transfer) settle() {
	x.Helper()
	must(x.T, x.upload.Flush(x.Context()))
	if x.checkpoint(); !x.spec.Durable.Equal(x.written) {
		x.Fatalf("%v is durable, want %v", x.spec.Durable, x.written)
	}
}

// finish writes the rest, and finishes.
func (x *transfer) finish() {
	x.Helper()
	x.write(0, x.size())
	must(x.T, x.upload.Finish(x.Context(), x.size()))
	x.close()
}

// verify reads the finished content in order.
func (x *transfer) verify() {
	x.Helper()
	object, err := x.backend.Open(x.Context(), x.spec.Key, x.size())
	must(x.T, err)
	defer object.Close()
	p := make([]byte, 256<<10)
	for at := int64(0); at < x.size(); at += int64(len(p)) {
		want := x.data[at:min(at+int64(len(p)), x.size())]
		if n, err := object.ReadAt(p, at); err != nil && err != io.EOF || !bytes.Equal(p[:n], want) { //nolint:errorlint // only a bare EOF is the end
			x.Fatalf("the %d bytes read at %d are not the %d written: %v", n, at, len(want), err)
		}
	}
}

// complete finishes the rig's only content, and checks that it is right and alone in the bucket.
func (x *transfer) complete() {
	x.Helper()
	x.finish()
	x.verify()
	x.assertBucket([]string{"p/objects/" + x.spec.Key}, nil)
}
