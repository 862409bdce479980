package s3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/ratelimit"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	awss3 "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go"
	"github.com/aws/smithy-go/logging"
)

// maxAttempts, with backoff, rides out about a quarter of a minute of failures.
// After that the client's own retries take over, from the last checkpoint.
const maxAttempts = 9

func backoff(attempt int, _ error) (time.Duration, error) {
	wait := min(50*time.Millisecond<<min(attempt, 10), 5*time.Second)
	return wait/2 + rand.N(wait/2), nil
}

// connect makes the client, and runs the start-up check with it.
func (b *Backend) connect(ctx context.Context) error {
	endpoint, err := parseEndpoint(b.config.Endpoint)
	if err != nil {
		return err
	}
	transport := awshttp.NewBuildableClient().WithTransportOptions(func(t *http.Transport) {
		t.MaxIdleConns, t.MaxIdleConnsPerHost = 256, 256 // the default of 10 would make parts reconnect
		t.WriteBufferSize = 64 << 10
	})
	shared, err := config.LoadDefaultConfig(ctx, config.WithHTTPClient(transport), config.WithLogger(logging.Nop{}))
	if err != nil {
		return fmt.Errorf("read the AWS settings: %w", err)
	}
	if _, err := shared.Credentials.Retrieve(ctx); err != nil {
		return fmt.Errorf("found no AWS credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE: %w", err)
	}
	region := cmp.Or(b.config.Region, shared.Region)
	b.client = awss3.NewFromConfig(shared, func(o *awss3.Options) {
		o.Region = cmp.Or(region, "us-east-1")
		if endpoint != "" {
			o.BaseEndpoint = &endpoint
		}
		o.UsePathStyle = o.BaseEndpoint != nil
		// The SDK's transport has the environment's certificates, but its client cannot be closed.
		b.transport = o.HTTPClient.(*awshttp.BuildableClient).GetTransport()
		o.HTTPClient = stallGuard{next: &http.Client{Transport: b.transport, CheckRedirect: noRedirect}, timeout: b.config.StallTimeout}
		o.Retryer = retry.NewStandard(func(r *retry.StandardOptions) {
			r.MaxAttempts, r.Backoff, r.RateLimiter = maxAttempts, retry.BackoffDelayerFunc(backoff), ratelimit.None
			r.Retryables = append(r.Retryables,
				retry.RetryableErrorCode{Codes: map[string]struct{}{"InternalError": {}, "BadDigest": {}, "IncompleteBody": {}}},
				retry.IsErrorRetryableFunc(mayPass))
		})
		// Some services reject the SDK's checksum trailers. Content-MD5, which is signed, guards each body instead.
		o.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
		o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
	})

	err = b.check(ctx)
	if actual := regionOf(err); region == "" && actual != "" {
		b.client = awss3.New(b.client.Options(), func(o *awss3.Options) { o.Region = actual })
		err = b.check(ctx)
	}
	return b.diagnose(err)
}

func (b *Backend) disconnect() {
	if b.transport != nil {
		b.transport.CloseIdleConnections()
	}
}

// unsignedBody saves hashing a body with SHA-256 on top of MD5.
func unsignedBody(o *awss3.Options) {
	o.APIOptions = append(o.APIOptions, v4.SwapComputePayloadSHA256ForUnsignedPayloadMiddleware)
}

// noRedirect leaves a redirect to the SDK as an error. A signature holds for one address only.
func noRedirect(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }

// mayPass names the failures that are worth another attempt, besides those that the SDK knows.
func mayPass(err error) aws.Ternary {
	switch status := statusOf(err); {
	case status == http.StatusOK && codeOf(err) == "", // the reply was cut short
		status == http.StatusRequestTimeout, status == http.StatusTooManyRequests,
		status >= 500 && status != http.StatusNotImplemented && status != http.StatusInsufficientStorage:
		return aws.TrueTernary
	}
	return aws.UnknownTernary
}

func parseEndpoint(text string) (string, error) {
	if text = strings.TrimRight(strings.TrimSpace(text), "/"); text == "" {
		return "", nil
	}
	if !strings.Contains(text, "://") {
		text = "https://" + text
	}
	if u, err := url.Parse(text); err != nil || u.Host == "" || u.User != nil || u.Scheme != "http" && u.Scheme != "https" {
		return "", errors.New("the S3 endpoint is an address like https://s3.example.org or http://127.0.0.1:9000, without credentials")
	}
	return text, nil
}

func codeOf(err error) string {
	if e, ok := errors.AsType[smithy.APIError](err); ok {
		return e.ErrorCode()
	}
	return ""
}

func statusOf(err error) int {
	if e, ok := errors.AsType[*awshttp.ResponseError](err); ok {
		return e.HTTPStatusCode()
	}
	return 0
}

// regionOf returns the region in which an error says that the bucket is.
func regionOf(err error) string {
	if e, ok := errors.AsType[*awshttp.ResponseError](err); ok && e.Response != nil && e.Response.Response != nil {
		return e.Response.Header.Get("X-Amz-Bucket-Region")
	}
	return ""
}

// isGone reports whether err says that an object or a multipart upload does not exist.
// A bare 404 may come from something other than the service, so it does not count.
func isGone(err error) bool {
	code := codeOf(err)
	return code == "NoSuchKey" || code == "NoSuchUpload"
}
