package s3

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awss3 "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

const (
	format = "haul s3 storage 1"
	// probeKey is no content's, since those have only letters and digits.
	probeKey     = "start-up-check"
	checkTimeout = 30 * time.Second
)

// permissions gives the IAM action that each operation needs.
var permissions = map[string]string{
	"GetObject":             "s3:GetObject",
	"HeadObject":            "s3:GetObject",
	"PutObject":             "s3:PutObject",
	"CreateMultipartUpload": "s3:PutObject",
	"DeleteObject":          "s3:DeleteObject",
	"ListObjectsV2":         "s3:ListBucket",
	"ListParts":             "s3:ListMultipartUploadParts",
	"ListMultipartUploads":  "s3:ListBucketMultipartUploads",
	"AbortMultipartUpload":  "s3:AbortMultipartUpload",
}

// check reads or writes the format stamp, and tries each kind of request once.
func (b *Backend) check(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	// Listing comes first: it tells the most, and without its permission S3 hides that a key is absent.
	stampKey := b.prefix + "format"
	listed, err := b.client.ListObjectsV2(ctx, &awss3.ListObjectsV2Input{Bucket: b.bucket, Prefix: &stampKey, MaxKeys: aws.Int32(1)},
		func(o *awss3.Options) { o.RetryMaxAttempts = 4 })
	if err != nil {
		return err
	}
	if len(listed.Contents) == 0 || aws.ToString(listed.Contents[0].Key) != stampKey {
		if err := b.putObject(ctx, stampKey, strings.NewReader(format+"\n")); err != nil {
			return err
		}
	}
	if err := b.checkStamp(ctx, stampKey); err != nil {
		return err
	}

	key := b.objectKey(probeKey)
	if err := b.putObject(ctx, b.tailPrefix(probeKey)+"0", strings.NewReader("")); err != nil {
		return err
	}
	id, err := b.createUpload(ctx, key)
	if err != nil {
		return err
	}
	if _, err := b.listParts(ctx, key, id); err != nil && !isGone(err) { // another server may be checking too
		return err
	}
	return b.removeLeftovers(ctx, probeKey)
}

func (b *Backend) checkStamp(ctx context.Context, key string) error {
	out, err := b.client.GetObject(ctx, &awss3.GetObjectInput{Bucket: b.bucket, Key: &key})
	if err != nil {
		return err
	}
	defer out.Body.Close()
	stamp, err := io.ReadAll(io.LimitReader(out.Body, 100))
	if err == nil && strings.TrimSpace(string(stamp)) != format {
		return fmt.Errorf("its object %s says %.40q, and this program knows only %q; use a newer Haul, or another prefix", key, stamp, format)
	}
	return err
}

// diagnose turns the check's failure into its cause, and what to do.
func (b *Backend) diagnose(err error) error {
	if err == nil {
		return nil
	}
	options := b.client.Options()
	service := "AWS"
	if options.BaseEndpoint != nil {
		service = *options.BaseEndpoint
	}
	operation := ""
	if e, ok := errors.AsType[*smithy.OperationError](err); ok {
		operation = e.Operation()
	}
	unsent, unreachable := errors.AsType[*smithyhttp.RequestSendError](err)

	var cause string
	switch code, region := codeOf(err), regionOf(err); {
	case code == "NoSuchBucket" || code == "InvalidBucketName":
		cause = fmt.Sprintf("%s has no bucket %q; create it, or correct its name", service, *b.bucket)
	case code == "InvalidAccessKeyId" || code == "Unauthorized" || code == "XAdminUserNotFound":
		cause = service + " does not know the access key; check AWS_ACCESS_KEY_ID or the AWS profile"
	case code == "SignatureDoesNotMatch":
		cause = "the secret key is wrong; check AWS_SECRET_ACCESS_KEY or the AWS profile"
	case code == "ExpiredToken" || code == "InvalidToken":
		cause = "the AWS session token is expired or wrong; get new credentials"
	case code == "RequestTimeTooSkewed":
		cause = "this machine's clock is too far from the service's; set it right"
	case region != "" && region != options.Region:
		cause = fmt.Sprintf("the bucket is in the region %s, not %s; set that region", region, options.Region)
	case code == "AuthorizationHeaderMalformed" || code == "PermanentRedirect" || code == "InvalidRegionName":
		return fmt.Errorf("cannot use %s: the region %s seems to be wrong; set the bucket's: %w", b, options.Region, err)
	case statusOf(err) == http.StatusForbidden && permissions[operation] != "":
		cause = fmt.Sprintf("the credentials lack the permission %s; add it to their policy", permissions[operation])
	case errors.Is(err, context.DeadlineExceeded):
		cause = service + " does not answer; check the endpoint, and what lies between it and this machine"
	case code == "NotFound" && operation == "ListObjectsV2":
		cause = service + " does not answer as S3 does; check the endpoint, its port, and that it has no path"
	case unreachable:
		return fmt.Errorf("cannot use %s: %s does not answer; check the endpoint, and whether it is http or https: %w", b, service, errors.Unwrap(unsent))
	default:
		return fmt.Errorf("cannot use %s: %w", b, err)
	}
	return fmt.Errorf("cannot use %s: %s", b, cause)
}
