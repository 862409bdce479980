package cli

import (
	"strings"

	"github.com/spf13/pflag"

	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/server"
	"github.com/haul/haul/internal/units"
	"github.com/haul/haul/storage/s3"
)

// addStorageFlags adds the flags that say where a catalog and its files are, other than in the data folder.
func addStorageFlags(flags *pflag.FlagSet, config *server.Config) {
	c := &config.S3
	flags.StringVar(&config.Database, "database", "", "keep the catalog in the PostgreSQL database at this `URL`, which several servers can share")
	size := func(p *int64, name string, value int64, usage string) {
		*p = value
		flags.Var((*units.Size)(p), name, usage)
	}
	flags.StringVar(&c.URL, "storage", "", "store files in s3://BUCKET/PREFIX, this `URL`, instead of the data folder")
	flags.StringVar(&c.Endpoint, "s3-endpoint", "", "the `URL` of an S3 service other than AWS")
	flags.StringVar(&c.Region, "s3-region", "", "the bucket's `region` (else AWS_REGION, the AWS profile, or what the service says)")
	size(&c.PartSize, "s3-part-size", s3.DefaultPartSize, "the size of a part, unless a file needs larger ones")
	flags.IntVar(&c.MaxParts, "s3-max-parts", s3.DefaultMaxParts, "the service's limit on the parts of one upload")
	size(&c.MaxStreamSize, "s3-max-stream-size", s3.DefaultMaxStreamSize, "what an upload of unknown length can reach")
	flags.IntVar(&c.Concurrency, "s3-concurrency", s3.DefaultConcurrency, "how many parts one upload may have in flight")
	size(&c.Memory, "s3-memory", s3.DefaultMemory, "the memory for parts, shared by all uploads")
	size(&c.SpoolSize, "s3-spool", s3.DefaultSpoolSize, "the disk space, in the data folder, for parts that do not fit that memory")
	c.StallTimeout = s3.DefaultStallTimeout
	flags.Var((*units.Duration)(&c.StallTimeout), "s3-stall-timeout", "try a request again when it makes no progress for this long")
}

func checkStorageFlags(config *server.Config) error {
	c := &config.S3
	if config.Database = strings.TrimSpace(config.Database); config.Database != "" {
		if err := catalog.CheckURL(config.Database); err != nil {
			return usageErrorf("--database: %w", err)
		}
	}
	if strings.EqualFold(c.URL, "disk") {
		c.URL = ""
	}
	switch {
	case c.URL != "" && !strings.HasPrefix(strings.ToLower(c.URL), "s3://"):
		return usageErrorf("--storage is s3://BUCKET/PREFIX; a service's address goes in --s3-endpoint, and a local folder in --data")
	case c.URL == "" && config.Database != "":
		return usageErrorf("--database needs --storage s3://BUCKET/PREFIX, since servers that share a catalog must all reach its files")
	case c.URL == "" && c.Endpoint != "":
		return usageErrorf("--s3-endpoint needs --storage s3://BUCKET/PREFIX")
	case min(c.PartSize, c.MaxStreamSize, c.Memory, c.SpoolSize, int64(c.MaxParts), int64(c.Concurrency), int64(c.StallTimeout)) <= 0:
		return usageErrorf("the --s3 sizes, counts and timeout must be more than 0")
	}
	return nil
}
