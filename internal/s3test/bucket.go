package s3test

import (
	"crypto/rand"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/haul/haul/internal/testenv"
)

// A Bucket lasts as long as its test.
type Bucket struct {
	Name string
	// Endpoint is the server's own address.
	Endpoint string
	// Client reaches the server directly, to look at the bucket or to meddle with it.
	Client *s3.Client

	t testing.TB
}

// NewBucket makes an empty bucket, which may be kept in memory.
func NewBucket(t testing.TB) *Bucket {
	t.Helper()
	return newBucket(t, useSharedServer(t))
}

// NewLargeBucket makes an empty bucket on disk, for gigabytes.
func NewLargeBucket(t testing.TB) *Bucket {
	t.Helper()
	s, err := startServer(testenv.Program(t, "versitygw"), t.TempDir())
	must(t, err)
	t.Cleanup(func() { must(t, s.stop()) })
	return newBucket(t, s)
}

func newBucket(t testing.TB, s *server) *Bucket {
	t.Helper()
	b := &Bucket{Name: strings.ToLower(rand.Text()), Endpoint: s.url, t: t, Client: s3.New(s3.Options{
		BaseEndpoint: &s.url, UsePathStyle: true, Region: "us-east-1",
		Credentials: credentials.NewStaticCredentialsProvider(AccessKey, SecretKey, ""),
		HTTPClient:  &http.Client{Transport: &http.Transport{DisableKeepAlives: true}},
	})}
	_, err := b.Client.CreateBucket(t.Context(), &s3.CreateBucketInput{Bucket: &b.Name})
	must(t, err)
	// This only gives the room back early. The server's whole folder goes when it stops.
	t.Cleanup(func() { _ = os.RemoveAll(filepath.Join(s.dir, b.Name)) })
	return b
}

// Objects returns the keys of the objects under a prefix, in order.
func (b *Bucket) Objects(prefix string) (keys []string) {
	b.t.Helper()
	for pages := s3.NewListObjectsV2Paginator(b.Client, &s3.ListObjectsV2Input{Bucket: &b.Name, Prefix: &prefix}); pages.HasMorePages(); {
		page, err := pages.NextPage(b.t.Context())
		must(b.t, err)
		for _, object := range page.Contents {
			keys = append(keys, aws.ToString(object.Key))
		}
	}
	return keys
}

// Put stores an object.
func (b *Bucket) Put(key, text string) {
	b.t.Helper()
	_, err := b.Client.PutObject(b.t.Context(), &s3.PutObjectInput{Bucket: &b.Name, Key: &key, Body: strings.NewReader(text)})
	must(b.t, err)
}

// Delete deletes an object.
func (b *Bucket) Delete(key string) {
	b.t.Helper()
	_, err := b.Client.DeleteObject(b.t.Context(), &s3.DeleteObjectInput{Bucket: &b.Name, Key: &key})
	must(b.t, err)
}

// BeginUpload creates a multipart upload.
func (b *Bucket) BeginUpload(key string) {
	b.t.Helper()
	_, err := b.Client.CreateMultipartUpload(b.t.Context(), &s3.CreateMultipartUploadInput{Bucket: &b.Name, Key: &key})
	must(b.t, err)
}

func (b *Bucket) uploads() (uploads []types.MultipartUpload) {
	b.t.Helper()
	for pages := s3.NewListMultipartUploadsPaginator(b.Client, &s3.ListMultipartUploadsInput{Bucket: &b.Name}); pages.HasMorePages(); {
		page, err := pages.NextPage(b.t.Context())
		must(b.t, err)
		uploads = append(uploads, page.Uploads...)
	}
	return uploads
}

// Uploads returns the key of each unfinished multipart upload, in order.
func (b *Bucket) Uploads() (keys []string) {
	b.t.Helper()
	for _, upload := range b.uploads() {
		keys = append(keys, aws.ToString(upload.Key))
	}
	slices.Sort(keys)
	return keys
}

// ExpireUploads aborts every multipart upload, as a lifecycle rule would. There must be one.
func (b *Bucket) ExpireUploads() {
	b.t.Helper()
	uploads := b.uploads()
	if len(uploads) == 0 {
		b.t.Fatal("there is no multipart upload to expire")
	}
	for _, upload := range uploads {
		_, err := b.Client.AbortMultipartUpload(b.t.Context(), &s3.AbortMultipartUploadInput{Bucket: &b.Name, Key: upload.Key, UploadId: upload.UploadId})
		must(b.t, err)
	}
}
