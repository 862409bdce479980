// Package s3 stores content in an S3 bucket, or in one of a compatible service:
//
//	PREFIX/format                  the layout's version
//	PREFIX/objects/KEY             finished content, and the multipart upload that becomes it
//	PREFIX/tails/KEY/OFFSET-RANDOM durable bytes of a part that is not complete yet
package s3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	awss3 "github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/haul/haul/storage"
)

// Defaults for [Config].
const (
	DefaultPartSize      = 8 << 20
	DefaultMaxParts      = 10_000
	DefaultMaxStreamSize = 1 << 40
	DefaultConcurrency   = 6
	DefaultMemory        = 128 << 20
	DefaultSpoolSize     = 16 << 30
	DefaultStallTimeout  = 30 * time.Second
)

// S3's own bounds on a part.
const (
	minPartSize = 5 << 20
	maxPartSize = 5 << 30
)

// Config describes a bucket and how to use it. Credentials come from the AWS SDK's
// usual chain. A number left zero has its default.
type Config struct {
	// URL is s3://BUCKET or s3://BUCKET/PREFIX.
	URL string
	// Endpoint is the address of a service other than AWS, which is then addressed by path.
	Endpoint string
	// Region overrides that of the environment. If neither has one, the service is asked.
	Region string

	// PartSize is the size of a part, unless an upload needs larger ones to fit MaxParts.
	PartSize int64
	// MaxParts is the service's limit on the parts of an upload.
	MaxParts int
	// MaxStreamSize is what an upload of unknown length can reach. Its parts are sized to fit that.
	MaxStreamSize int64
	// Concurrency is how many parts one upload may have in flight.
	Concurrency int

	// Memory bounds the bytes that all uploads together hold in memory.
	Memory int64
	// SpoolPath names the file that takes what does not fit Memory. It is scratch space.
	SpoolPath string
	// SpoolSize bounds that file.
	SpoolSize int64

	// StallTimeout is how long a request may make no progress before it is tried again.
	StallTimeout time.Duration
}

// A Backend is a [storage.Backend] on S3.
type Backend struct {
	config    Config
	client    *awss3.Client
	transport *http.Transport
	bucket    *string
	prefix    string // empty, or ends in a slash
	pages     *pagePool
}

// Open connects to the bucket, and checks that every operation that Haul needs is allowed there.
// The Backend must be closed.
func Open(ctx context.Context, config Config) (*Backend, error) {
	config.PartSize = roundUp(cmp.Or(config.PartSize, DefaultPartSize), pageSize)
	config.MaxParts = cmp.Or(config.MaxParts, DefaultMaxParts)
	config.MaxStreamSize = cmp.Or(config.MaxStreamSize, DefaultMaxStreamSize)
	config.Concurrency = cmp.Or(config.Concurrency, DefaultConcurrency)
	config.Memory = cmp.Or(config.Memory, DefaultMemory)
	config.SpoolSize = cmp.Or(config.SpoolSize, DefaultSpoolSize)
	config.StallTimeout = cmp.Or(config.StallTimeout, DefaultStallTimeout)
	switch {
	case config.PartSize < minPartSize || config.PartSize > maxPartSize:
		return nil, errors.New("S3 takes parts of 5 MiB to 5 GiB; choose a part size between those")
	case config.MaxParts < 1 || config.MaxParts > DefaultMaxParts:
		return nil, errors.New("S3 takes 1 to 10,000 parts; choose a part count between those")
	case config.Concurrency < 1 || config.Memory < 0 || config.SpoolSize < 0 || config.MaxStreamSize < 0 || config.StallTimeout < 0:
		return nil, errors.New("the S3 concurrency, sizes and timeout must be more than 0")
	}
	bucket, prefix, err := parseURL(config.URL)
	if err != nil {
		return nil, err
	}
	b := &Backend{config: config, bucket: &bucket, prefix: prefix}
	if _, err := b.partSize(-1); err != nil {
		return nil, fmt.Errorf("the largest stream is %w; lower --s3-max-stream-size", err)
	}
	if err = b.connect(ctx); err == nil {
		b.pages, err = newPagePool(config)
	}
	if err != nil {
		b.disconnect()
		return nil, err
	}
	return b, nil
}

func parseURL(text string) (bucket, prefix string, err error) {
	scheme, rest, _ := strings.Cut(strings.TrimSpace(text), "://")
	bucket, prefix, _ = strings.Cut(rest, "/")
	if !strings.EqualFold(scheme, "s3") || bucket == "" || bucket != url.PathEscape(bucket) || strings.ContainsAny(bucket, ":@") {
		return "", "", errors.New("S3 storage is given as s3://BUCKET or s3://BUCKET/PREFIX, with the service's address apart from that")
	}
	if parts := strings.FieldsFunc(prefix, func(c rune) bool { return c == '/' }); len(parts) > 0 {
		return bucket, strings.Join(parts, "/") + "/", nil
	}
	return bucket, "", nil
}

// String returns the bucket and prefix as a URL.
func (b *Backend) String() string { return strings.TrimSuffix("s3://"+*b.bucket+"/"+b.prefix, "/") }

// Close frees the connections and the spool. Close every Upload first.
func (b *Backend) Close() error {
	b.disconnect()
	return b.pages.close()
}

func (b *Backend) objectKey(key string) string  { return b.prefix + "objects/" + key }
func (b *Backend) tailPrefix(key string) string { return b.prefix + "tails/" + key + "/" }

func roundUp(n, unit int64) int64 { return (n + unit - 1) / unit * unit }

// partSize returns the one size that all but the last part of an upload have.
func (b *Backend) partSize(size int64) (int64, error) {
	if size < 0 {
		size = b.config.MaxStreamSize
	}
	parts := int64(b.config.MaxParts)
	if size > parts*maxPartSize {
		return 0, fmt.Errorf("%w, which takes %d parts of at most 5 GiB", storage.ErrTooLarge, parts)
	}
	partSize := max(b.config.PartSize, roundUp((size+parts-1)/parts, pageSize))
	pages := b.config.SpoolSize/pageSize + min(b.config.Memory, b.memoryPerUpload())/pageSize
	if roundUp(min(partSize, size), pageSize)/pageSize > pages {
		return 0, fmt.Errorf("%w: it needs parts of %d MiB, which do not fit the server's spool", storage.ErrTooLarge, partSize>>20)
	}
	return partSize, nil
}

// memoryPerUpload holds the parts in flight and the one being filled, if they have the usual size.
func (b *Backend) memoryPerUpload() int64 { return int64(b.config.Concurrency+1) * b.config.PartSize }

// Delete implements [storage.Backend].
func (b *Backend) Delete(ctx context.Context, key string) error {
	if err := b.removeLeftovers(ctx, key); err != nil {
		return err
	}
	return b.deleteObject(ctx, b.objectKey(key))
}

// removeLeftovers deletes everything under key but the finished object. It goes by what the
// service lists, so it also finds what was made just before a crash or by a repeated request.
func (b *Backend) removeLeftovers(ctx context.Context, key string) error {
	if err := b.abortUploads(ctx, b.objectKey(key), ""); err != nil {
		return err
	}
	tails, err := b.listObjects(ctx, b.tailPrefix(key))
	for tail := range tails {
		if err == nil {
			err = b.deleteObject(ctx, tail)
		}
	}
	return err
}
