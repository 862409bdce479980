package s3

import (
	"context"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	awss3 "github.com/aws/aws-sdk-go-v2/service/s3"
)

// List implements [storage.Lister]. It finds objects and tails, and not multipart uploads,
// which some services list only for an exact key.
func (b *Backend) List(ctx context.Context, visit func(key string) error) error {
	for _, prefix := range []string{b.prefix + "tails/", b.prefix + "objects/"} {
		for pages := awss3.NewListObjectsV2Paginator(b.client, &awss3.ListObjectsV2Input{Bucket: b.bucket, Prefix: &prefix}); pages.HasMorePages(); {
			page, err := pages.NextPage(ctx)
			if err != nil {
				return err
			}
			for _, object := range page.Contents {
				if key, _, _ := strings.Cut(strings.TrimPrefix(aws.ToString(object.Key), prefix), "/"); key != "" && key != probeKey {
					if err := visit(key); err != nil {
						return err
					}
				}
			}
		}
	}
	return nil
}
