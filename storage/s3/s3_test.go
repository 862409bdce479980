package s3

import (
	"errors"
	"math"
	"strings"
	"testing"

	"github.com/haul/haul/internal/s3test"
	"github.com/haul/haul/storage"
	"github.com/haul/haul/storage/storagetest"
)

func TestContract(t *testing.T) {
	t.Parallel()
	for name, config := range map[string]Config{
		"defaults": {},
		// Streams have several parts here, too.
		"spool": {PartSize: part, MaxStreamSize: 10 * part, Memory: 2 * mib},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			bucket := s3test.NewBucket(t)
			config.URL, config.Endpoint = "s3://"+bucket.Name, bucket.Endpoint
			storagetest.Run(t, func(t *testing.T) storage.Backend { return openBackend(t, config) })
		})
	}
}

func TestPartSize(t *testing.T) {
	const tib, refused = 1 << 40, 0
	for _, test := range []struct {
		name        string
		size        int64
		parts       int
		spool, want int64
	}{
		{"an empty file", 0, DefaultMaxParts, DefaultSpoolSize, 8 * mib},
		{"the most for the usual size", 80_000 * mib, DefaultMaxParts, DefaultSpoolSize, 8 * mib},
		{"a byte more", 80_000*mib + 1, DefaultMaxParts, DefaultSpoolSize, 9 * mib},
		{"5 TiB", 5 * tib, DefaultMaxParts, DefaultSpoolSize, 525 * mib},
		{"a stream of 1 TiB", -1, DefaultMaxParts, DefaultSpoolSize, 105 * mib},
		{"a stream in 1,000 parts", -1, 1000, DefaultSpoolSize, 1049 * mib},
		{"the most in 1,000 parts", 5000 << 30, 1000, DefaultSpoolSize, 5 << 30},
		{"a byte too many", 5000<<30 + 1, 1000, DefaultSpoolSize, refused},
		{"the largest number", math.MaxInt64, DefaultMaxParts, DefaultSpoolSize, refused},
		{"a part that just fits", -1, DefaultMaxParts, 49 * mib, 105 * mib},
		{"a part that does not", -1, DefaultMaxParts, 49*mib - 1, refused},
	} {
		b := &Backend{config: Config{
			PartSize: DefaultPartSize, MaxStreamSize: DefaultMaxStreamSize, Concurrency: DefaultConcurrency, Memory: DefaultMemory,
			MaxParts: test.parts, SpoolSize: test.spool,
		}}
		if got, err := b.partSize(test.size); got != test.want || errors.Is(err, storage.ErrTooLarge) != (test.want == refused) {
			t.Errorf("%s: got %d (%v), want %d", test.name, got, err, test.want)
		}
	}
}

func TestBadSettingsAreRefused(t *testing.T) {
	const good = "s3://bucket"
	for _, test := range []struct {
		config Config
		want   string
	}{
		{Config{URL: "bucket"}, "s3://BUCKET"},
		{Config{URL: "s3:///prefix"}, "s3://BUCKET"},
		{Config{URL: "s3://127.0.0.1:9000/bucket"}, "s3://BUCKET"},
		{Config{URL: good, Endpoint: "ftp://127.0.0.1:1"}, "endpoint is an address"},
		{Config{URL: good, Endpoint: "http://key:secret@127.0.0.1:1"}, "without credentials"},
		{Config{URL: good, PartSize: 4 * mib}, "5 MiB to 5 GiB"},
		{Config{URL: good, PartSize: math.MaxInt64}, "5 MiB to 5 GiB"},
		{Config{URL: good, MaxParts: 10_001}, "10,000"},
		{Config{URL: good, Concurrency: -1}, "more than 0"},
		{Config{URL: good, MaxParts: 100}, "lower --s3-max-stream-size"},
		{Config{URL: good, SpoolSize: mib}, "lower --s3-max-stream-size"},
		{Config{URL: good, MaxStreamSize: math.MaxInt64}, "lower --s3-max-stream-size"},
		// Room comes in whole pages: 2 and 5 here, for parts of 8.
		{Config{URL: good, MaxStreamSize: 1 << 30, Memory: 5 * mib / 2, SpoolSize: 11 * mib / 2}, "spool"},
	} {
		if _, err := Open(t.Context(), test.config); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%+v: got %v, want it to say %q", test.config, err, test.want)
		}
	}
}

func TestAddressesAsPeopleTypeThem(t *testing.T) {
	t.Parallel()
	r := &rig{T: t, bucket: s3test.NewBucket(t)}
	r.backend = openBackend(t, Config{URL: " S3://" + r.bucket.Name + "//my files/für+100%/ ", Endpoint: r.bucket.Endpoint + "/", PartSize: part})
	x := r.begin("aa", twoParts)
	x.write(0, part+10)
	x.settle()
	x.restart(x.written)
	x.finish()
	x.verify()
	r.assertBucket([]string{"my files/für+100%/format", "my files/für+100%/objects/aa"}, nil)
}
