package s3test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

// The tests of a backend show that it keeps these rules. This one shows that they can be broken.
func TestRulesRefuseWhatBreaksThem(t *testing.T) {
	const least = 5 << 20
	b := NewBucket(t)
	upload := func(front *Front, checksums aws.RequestChecksumCalculation, sizes []int) error {
		client := s3.New(b.Client.Options(), func(o *s3.Options) { o.BaseEndpoint, o.RequestChecksumCalculation = &front.Endpoint, checksums })
		key := aws.String("key")
		created, err := client.CreateMultipartUpload(t.Context(), &s3.CreateMultipartUploadInput{Bucket: &b.Name, Key: key})
		must(t, err)
		var list types.CompletedMultipartUpload
		for i, size := range sizes {
			number := aws.Int32(int32(i + 1))
			part, err := client.UploadPart(t.Context(), &s3.UploadPartInput{
				Bucket: &b.Name, Key: key, UploadId: created.UploadId, PartNumber: number, Body: bytes.NewReader(make([]byte, size)),
			})
			if err != nil {
				return err
			}
			list.Parts = append(list.Parts, types.CompletedPart{PartNumber: number, ETag: part.ETag})
		}
		_, err = client.CompleteMultipartUpload(t.Context(), &s3.CompleteMultipartUploadInput{Bucket: &b.Name, Key: key, UploadId: created.UploadId, MultipartUpload: &list})
		return err
	}
	for name, test := range map[string]struct {
		rule      Fault
		checksums aws.RequestChecksumCalculation
		sizes     []int
	}{
		"unequal parts":      {EqualParts(), aws.RequestChecksumCalculationWhenRequired, []int{least + 1, least, 1}},
		"a longer last part": {EqualParts(), aws.RequestChecksumCalculationWhenRequired, []int{least, least + 1}},
		"too many parts":     {MaxParts(1), aws.RequestChecksumCalculationWhenRequired, []int{least, 1}},
		"the SDK's checksum": {NoChecksums, aws.RequestChecksumCalculationWhenSupported, []int{1}},
	} {
		front := b.NewFront()
		front.Always(Any, test.rule)
		if err := upload(front, test.checksums, test.sizes); err == nil || !strings.Contains(err.Error(), "refused by the test") {
			t.Errorf("%s: got %v, want the front's refusal", name, err)
		}
	}
}
