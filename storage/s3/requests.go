package s3

import (
	"context"
	"crypto/md5"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"

	"github.com/aws/aws-sdk-go-v2/aws"
	awss3 "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/haul/haul/storage"
)

// A body can be read again, for its MD5 and for each attempt.
type body interface {
	io.ReaderAt
	Size() int64
}

var copyBuffers = sync.Pool{New: func() any { return new([128 << 10]byte) }}

func reread(data body) *io.SectionReader { return io.NewSectionReader(data, 0, data.Size()) }

func contentMD5(data body) (*string, error) {
	buf := copyBuffers.Get().(*[128 << 10]byte)
	defer copyBuffers.Put(buf)
	sum := md5.New()
	_, err := io.CopyBuffer(sum, reread(data), buf[:])
	return aws.String(base64.StdEncoding.EncodeToString(sum.Sum(nil))), err
}

// explain marks the errors whose cause users can act on.
func explain(err error) error {
	if code := codeOf(err); statusOf(err) == http.StatusInsufficientStorage || strings.Contains(code, "QuotaExceeded") {
		return fmt.Errorf("%w: %w", storage.ErrNoSpace, err)
	}
	return err
}

func (b *Backend) putObject(ctx context.Context, key string, data body) error {
	sum, err := contentMD5(data)
	if err != nil {
		return err
	}
	_, err = b.client.PutObject(ctx, &awss3.PutObjectInput{
		Bucket: b.bucket, Key: &key, Body: reread(data), ContentLength: aws.Int64(data.Size()), ContentMD5: sum,
	}, unsignedBody)
	return explain(err)
}

// objectSize returns -1 if there is no such object.
func (b *Backend) objectSize(ctx context.Context, key string) (int64, error) {
	out, err := b.client.HeadObject(ctx, &awss3.HeadObjectInput{Bucket: b.bucket, Key: &key})
	if statusOf(err) == http.StatusNotFound {
		return -1, nil
	} else if err != nil {
		return -1, err
	}
	return aws.ToInt64(out.ContentLength), nil
}

func (b *Backend) deleteObject(ctx context.Context, key string) error {
	if _, err := b.client.DeleteObject(ctx, &awss3.DeleteObjectInput{Bucket: b.bucket, Key: &key}); !isGone(err) {
		return err
	}
	return nil
}

// listObjects returns the sizes of the objects under a prefix, by key.
func (b *Backend) listObjects(ctx context.Context, prefix string) (map[string]int64, error) {
	sizes := map[string]int64{}
	for pages := awss3.NewListObjectsV2Paginator(b.client, &awss3.ListObjectsV2Input{Bucket: b.bucket, Prefix: &prefix}); pages.HasMorePages(); {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return nil, err
		}
		for _, object := range page.Contents {
			sizes[aws.ToString(object.Key)] = aws.ToInt64(object.Size)
		}
	}
	return sizes, nil
}

func (b *Backend) createUpload(ctx context.Context, key string) (id string, err error) {
	out, err := b.client.CreateMultipartUpload(ctx, &awss3.CreateMultipartUploadInput{Bucket: b.bucket, Key: &key})
	if err != nil {
		return "", explain(err)
	}
	return aws.ToString(out.UploadId), nil
}

func (b *Backend) uploadPart(ctx context.Context, key, id string, number int32, data body) (etag string, err error) {
	sum, err := contentMD5(data)
	if err != nil {
		return "", err
	}
	out, err := b.client.UploadPart(ctx, &awss3.UploadPartInput{
		Bucket: b.bucket, Key: &key, UploadId: &id, PartNumber: &number,
		Body: reread(data), ContentLength: aws.Int64(data.Size()), ContentMD5: sum,
	}, unsignedBody)
	if err != nil {
		return "", explain(err)
	} else if aws.ToString(out.ETag) == "" {
		return "", fmt.Errorf("S3 gave no ETag for part %d", number)
	}
	return *out.ETag, nil
}

func (b *Backend) listParts(ctx context.Context, key, id string) (map[int32]types.Part, error) {
	parts := map[int32]types.Part{}
	for pages := awss3.NewListPartsPaginator(b.client, &awss3.ListPartsInput{Bucket: b.bucket, Key: &key, UploadId: &id}); pages.HasMorePages(); {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return nil, err
		}
		for _, part := range page.Parts {
			parts[aws.ToInt32(part.PartNumber)] = part
		}
	}
	return parts, nil
}

// completeUpload joins the parts, whose ETags are given in order, into an object of the given size.
func (b *Backend) completeUpload(ctx context.Context, key, id string, etags []string, size int64) error {
	parts := make([]types.CompletedPart, len(etags))
	for i := range etags {
		parts[i] = types.CompletedPart{PartNumber: aws.Int32(int32(i + 1)), ETag: &etags[i]}
	}
	_, completeErr := b.client.CompleteMultipartUpload(ctx, &awss3.CompleteMultipartUploadInput{
		Bucket: b.bucket, Key: &key, UploadId: &id, MultipartUpload: &types.CompletedMultipartUpload{Parts: parts},
	}, patiently)
	// The object has the last word. If a reply was lost, the retry found the upload gone, just as if it had expired.
	found, err := b.objectSize(ctx, key)
	switch {
	case found == size:
		return nil
	case completeErr != nil:
		return explain(completeErr)
	case err != nil:
		return err
	}
	return fmt.Errorf("S3 completed %s with %d bytes, not %d", key, found, size)
}

// abortUploads aborts the multipart uploads to exactly this key, but for the one with the id keep.
func (b *Backend) abortUploads(ctx context.Context, key, keep string) error {
	for pages := awss3.NewListMultipartUploadsPaginator(b.client, &awss3.ListMultipartUploadsInput{Bucket: b.bucket, Prefix: &key}); pages.HasMorePages(); {
		page, err := pages.NextPage(ctx)
		if isGone(err) { // how some services say that there are none
			return nil
		} else if err != nil {
			return err
		}
		for _, upload := range page.Uploads {
			if aws.ToString(upload.Key) != key || aws.ToString(upload.UploadId) == keep {
				continue
			}
			_, err := b.client.AbortMultipartUpload(ctx, &awss3.AbortMultipartUploadInput{Bucket: b.bucket, Key: &key, UploadId: upload.UploadId})
			if err != nil && !isGone(err) {
				return err
			}
		}
	}
	return nil
}
