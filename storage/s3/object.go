package s3

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awss3 "github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/haul/haul/storage"
)

// A read that goes on where a response ended asks for 16 times as much, so a random read
// wastes little and a long one takes a request for each GiB. What is asked for and not yet
// read waits in the network's buffers, and costs no memory here.
const (
	firstReadAhead = 4 << 20
	maxReadAhead   = 1 << 30
	// maxSkip is how much is rather read and dropped than skipped by a new request.
	maxSkip = 1 << 20
)

// An object reads one S3 object by ranged GETs.
type object struct {
	backend *Backend
	ctx     context.Context
	cancel  context.CancelFunc
	key     string
	size    int64

	mu        sync.Mutex
	body      io.ReadCloser // nil if no response is open
	at, end   int64         // what is left of the latest response
	readAhead int64
}

// Open implements [storage.Backend]. It makes no request.
func (b *Backend) Open(ctx context.Context, key string, size int64) (storage.Object, error) {
	return b.open(ctx, b.objectKey(key), size), nil
}

func (b *Backend) open(ctx context.Context, key string, size int64) *object {
	o := &object{backend: b, key: key, size: size}
	o.ctx, o.cancel = context.WithCancel(ctx)
	return o
}

// readRange fills p from an object, asking for no more than that.
func (b *Backend) readRange(ctx context.Context, key string, p []byte, offset int64) error {
	o := b.open(ctx, key, offset+int64(len(p)))
	defer o.Close()
	_, err := o.ReadAt(p, offset)
	return err
}

// ReadAt goes on from where a broken response stopped.
func (o *object) ReadAt(p []byte, offset int64) (n int, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	want := int(max(min(int64(len(p)), o.size-offset), 0))
	for failures := 0; n < want; {
		if err := o.seek(offset+int64(n), int64(want-n)); err != nil {
			return n, err
		}
		got, err := io.ReadFull(o.body, p[n:n+int(min(int64(want-n), o.end-o.at))])
		n, o.at = n+got, o.at+int64(got)
		if err != nil || o.at == o.end {
			o.closeBody()
		}
		if err == nil || got > 0 {
			failures = 0
			continue
		}
		if failures++; failures == maxAttempts {
			return n, fmt.Errorf("read %s at byte %d: %v", o.key, o.at, err) //nolint:errorlint // it must not pass for the object's end
		}
		wait, _ := backoff(failures, err)
		select {
		case <-time.After(wait):
		case <-o.ctx.Done():
			return n, context.Cause(o.ctx)
		}
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// seek leaves a response open at offset, for a read of need bytes.
func (o *object) seek(offset, need int64) error {
	if skip := offset - o.at; o.body != nil && skip >= 0 && skip <= maxSkip && offset < o.end {
		if _, err := io.CopyN(io.Discard, o.body, skip); err == nil {
			o.at = offset
			return nil
		}
	}
	o.closeBody()
	switch {
	case offset != o.at || o.readAhead == 0:
		o.readAhead = firstReadAhead
	case o.at == o.end:
		o.readAhead = min(16*o.readAhead, maxReadAhead)
	}
	end := min(offset+max(need, o.readAhead), o.size)
	asked := fmt.Sprintf("%d-%d", offset, end-1)
	out, err := o.backend.client.GetObject(o.ctx, &awss3.GetObjectInput{Bucket: o.backend.bucket, Key: &o.key, Range: aws.String("bytes=" + asked)})
	if isGone(err) || statusOf(err) == http.StatusRequestedRangeNotSatisfiable {
		return fmt.Errorf("%w: %w", storage.ErrNotFound, err)
	} else if err != nil {
		return err
	}
	o.body, o.at, o.end = out.Body, offset, end
	given := aws.ToString(out.ContentRange)
	if whole := given == "" && offset == 0; !whole && !strings.HasPrefix(given, "bytes "+asked+"/") {
		o.closeBody()
		if strings.HasPrefix(given, fmt.Sprintf("bytes %d-", offset)) {
			return fmt.Errorf("%w: %s is shorter than its %d bytes", storage.ErrNotFound, o.key, o.size)
		}
		return fmt.Errorf("S3 answered a request for the bytes %s of %s with the range %q", asked, o.key, given)
	}
	return nil
}

func (o *object) closeBody() {
	if o.body != nil {
		_ = o.body.Close() // it was only read
		o.body = nil
	}
}

func (o *object) Close() error {
	o.cancel()
	o.mu.Lock()
	defer o.mu.Unlock()
	o.closeBody()
	return nil
}
