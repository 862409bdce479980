package s3

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/haul/haul/internal/s3test"
)

func assertRefused(t *testing.T, config Config, want string) {
	t.Helper()
	b, err := Open(t.Context(), config)
	if err == nil {
		t.Fatalf("Open succeeded, and Close gave %v; want it to say %q", b.Close(), want)
	} else if !strings.Contains(err.Error(), want) {
		t.Errorf("got %q, want it to say %q", err, want)
	}
}

func TestCheckNamesTheCause(t *testing.T) {
	bucket := s3test.NewBucket(t)
	url := "s3://" + bucket.Name
	bucket.Put("newer/format", "haul s3 storage 2\n")
	for name, test := range map[string]struct {
		url, region string
		env         []string
		want        string
	}{
		"no bucket":      {url: "s3://absent", want: `has no bucket "absent"`},
		"wrong key":      {url: url, env: []string{"AWS_ACCESS_KEY_ID", "other"}, want: "does not know the access key"},
		"wrong secret":   {url: url, env: []string{"AWS_SECRET_ACCESS_KEY", "other"}, want: "the secret key is wrong"},
		"no credentials": {url: url, env: []string{"AWS_ACCESS_KEY_ID", ""}, want: "found no AWS credentials"},
		"wrong region":   {url: url, region: "eu-west-1", want: "region"},
		"newer format":   {url: url + "/newer", want: "use a newer Haul"},
	} {
		t.Run(name, func(t *testing.T) {
			if test.env != nil {
				t.Setenv(test.env[0], test.env[1])
			}
			assertRefused(t, Config{URL: test.url, Endpoint: bucket.Endpoint, Region: test.region}, test.want)
		})
	}
	if got := bucket.Objects(""); !slices.Equal(got, []string{"newer/format"}) {
		t.Errorf("the refused starts left %q", got)
	}
}

func TestCheckNamesEachMissingPermission(t *testing.T) {
	for op, permission := range map[s3test.Op]string{
		s3test.ListObjects:  "s3:ListBucket;",
		s3test.GetObject:    "s3:GetObject;",
		s3test.PutObject:    "s3:PutObject;",
		s3test.Create:       "s3:PutObject;",
		s3test.DeleteObject: "s3:DeleteObject;",
		s3test.ListParts:    "s3:ListMultipartUploadParts;",
		s3test.ListUploads:  "s3:ListBucketMultipartUploads;",
		s3test.Abort:        "s3:AbortMultipartUpload;",
	} {
		t.Run(string(op), func(t *testing.T) {
			r := newRig(t, Config{})
			lift := r.front.Always(op, s3test.Refuse(http.StatusForbidden, "AccessDenied"))
			assertRefused(t, r.backend.config, "lack the permission "+permission)
			// The first good start clears away what the refused one left.
			lift()
			openBackend(t, r.backend.config)
			r.assertBucket(nil, nil)
		})
	}
}

func TestCheckNamesABadEndpoint(t *testing.T) {
	t.Run("it hangs up", func(t *testing.T) {
		r := newRig(t, Config{})
		r.front.Always(s3test.Any, s3test.Reset)
		assertRefused(t, r.backend.config, "does not answer")
	})
	t.Run("it is silent", func(t *testing.T) {
		r := newRig(t, Config{})
		r.front.Always(s3test.Any, s3test.Stall)
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond) // for the check's own limit
		defer cancel()
		if _, err := Open(ctx, r.backend.config); err == nil || !strings.Contains(err.Error(), "does not answer") {
			t.Errorf("got %v, want it to say that the service does not answer", err)
		}
	})
	t.Run("it is a web server", func(t *testing.T) {
		r := newRig(t, Config{})
		r.front.Always(s3test.Any, func(w http.ResponseWriter, r *http.Request, _ http.Handler) { http.NotFound(w, r) })
		assertRefused(t, r.backend.config, "does not answer as S3 does")
	})
}

func TestRegionIsFoundUnlessSet(t *testing.T) {
	t.Setenv("AWS_REGION", "")
	bucket := s3test.NewBucket(t)
	front := bucket.NewFront()
	config := Config{URL: "s3://" + bucket.Name, Endpoint: front.Endpoint}
	moved := func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if strings.Contains(r.Header.Get("Authorization"), "/eu-west-1/") {
			s3test.Refuse(http.StatusNotFound, "NoSuchBucket")(w, r, server) // it shows that the request got there
			return
		}
		w.Header().Set("X-Amz-Bucket-Region", "eu-west-1")
		s3test.Refuse(http.StatusMovedPermanently, "PermanentRedirect")(w, r, server)
	}
	front.Always(s3test.Any, moved)
	assertRefused(t, config, "has no bucket")
	config.Region = "us-west-2"
	assertRefused(t, config, "is in the region eu-west-1, not us-west-2")
}
