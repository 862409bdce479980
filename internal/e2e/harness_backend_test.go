package e2e

import (
	"flag"
	"fmt"
	"log"
	"strings"
	"testing"
	"time"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/pgtest"
	"github.com/haul/haul/internal/s3test"
	"github.com/haul/haul/storage/s3"
)

// What the shared tests know of the storage backends is in this file.

const (
	onDisk = "disk"
	onS3   = "s3"
	// onPostgres is S3 with the catalog in PostgreSQL. It runs only when asked for.
	onPostgres = "postgres"

	// partSize is the least that S3 allows, which keeps the tests' files small.
	partSize     = 5 * mib
	bucketPrefix = "haul/"
)

var (
	backends = flag.String("backend", onDisk+","+onS3, "run the tests on each of these `backends`")
	raceAll  = flag.Bool("race-all", false, "with -race, keep the detector in the binary for every test on S3")
	// backend is the storage that the tests are running on, and inPostgres says where the catalog is.
	backend    string
	inPostgres bool
)

// runOnEachBackend runs all tests once for each backend, but those named TestS3* only on S3,
// and those named TestDisk*, which no backend bears on, only on disk. The clusters bring their own database.
func runOnEachBackend(m *testing.M) (code int) {
	skip := flag.Lookup("test.skip").Value
	asked := skip.String()
	for name := range strings.SplitSeq(*backends, ",") {
		others, known := map[string]string{onDisk: "^TestS3", onS3: "^TestDisk", onPostgres: "^TestDisk|^TestS3Cluster"}[name]
		if !known {
			log.Printf("there is no backend %q; choose %s, %s or %s", name, onDisk, onS3, onPostgres)
			return 2
		}
		if backend, inPostgres = name, name == onPostgres; inPostgres {
			backend = onS3
		}
		_ = skip.Set(strings.TrimSuffix(others+"|"+asked, "|")) // any string will do
		began := time.Now()
		code = max(code, m.Run())
		fmt.Printf("That was on %s, in %.0f s.\n", name, time.Since(began).Seconds())
	}
	return code
}

// usualProgram returns the binary for a test. The race detector is most of a test's cost, so the
// second run of a shared test does without it. The TestS3* tests and package s3's own keep it.
func usualProgram(t *testing.T) string {
	t.Helper()
	if backend == onDisk || *raceAll || strings.HasPrefix(t.Name(), "TestS3") {
		return haulProgram
	}
	program, err := plainProgram()
	must(t, err)
	return program
}

// A store is where a server keeps everything, across its restarts.
type store struct {
	data   string
	bucket *s3test.Bucket // nil on disk
	tuning []string
	// database is a URL, or empty for SQLite.
	database string
}

func newStore(t *testing.T) store {
	t.Helper()
	if backend == onDisk {
		return store{data: t.TempDir()}
	}
	// At this limit, streams have the same parts as files.
	s := store{data: t.TempDir(), bucket: s3test.NewBucket(t), tuning: []string{"--s3-part-size", fmt.Sprint(partSize), "--s3-max-stream-size", "40GiB"}}
	if inPostgres {
		s.database = pgtest.NewDatabase(t)
	}
	return s
}

// needSQLite leaves out a test that is about the catalog in the data folder.
func needSQLite(t *testing.T) {
	t.Helper()
	if inPostgres {
		t.Skip("it is about SQLite") //nolint:forbidigo // nothing is missing: it runs on the other backends
	}
}

func (s store) flags() []string {
	if s.bucket == nil {
		return []string{"--data", s.data}
	}
	flags := []string{"--data", s.data, "--storage", "s3://" + s.bucket.Name + "/" + bucketPrefix, "--s3-endpoint", s.bucket.Endpoint}
	if s.database != "" {
		flags = append(flags, "--database", s.database)
	}
	return append(flags, s.tuning...)
}

// durableUnit returns the size of the aligned pieces in which the receiving end keeps or loses bytes.
func durableUnit(dir direction) int64 {
	if dir == up && backend == onS3 {
		return partSize
	}
	return mib
}

// resendAllowance returns how many bytes one interruption may cost at a rate in bytes per
// second: the traffic since the last checkpoint, the unit being filled and a chunk on the wire.
// Where the rate is more than S3 takes, every part in flight counts too.
func resendAllowance(dir direction, rate int64) int64 {
	allowance := min(rate, 64*mib) + durableUnit(dir) + mib
	if dir == up && backend == onS3 && rate > 64*mib {
		allowance += (s3.DefaultConcurrency + 1) * s3.DefaultPartSize
	}
	return allowance
}

// assertResent checks that moving size bytes through p, with one interruption at the given
// rate, cost no more than the allowance.
func assertResent(t *testing.T, p *proxy, dir direction, size, rate int64) {
	t.Helper()
	resent, allowed := p.count(dir)-size, resendAllowance(dir, rate)
	t.Logf("%d bytes were moved twice, of %d allowed", resent, allowed)
	if resent < 0 {
		t.Errorf("the proxy saw only %d of %d bytes", p.count(dir), size)
	}
	if resent > allowed {
		t.Errorf("%d bytes were moved twice, want at most %d", resent, allowed)
	}
}

// assertSentOnly checks that the chunks through p held no byte twice, and none outside
// the units that the needed bytes lie in.
func assertSentOnly(t *testing.T, p *proxy, dir direction, needed ranges.Set) {
	t.Helper()
	var allowed, sent ranges.Set
	unit := durableUnit(dir)
	for r := range needed.All() {
		allowed = allowed.Add(ranges.Range{Start: r.Start / unit * unit, End: (r.End + unit - 1) / unit * unit})
	}
	var total int64
	for _, chunk := range p.frames(dir, txChunk) {
		sent = sent.Add(chunk.span())
		total += chunk.length
	}
	if sent.Empty() != needed.Empty() || !sent.Subtract(allowed).Empty() || total != sent.Len() {
		t.Errorf("%d bytes were sent, covering %v; needed were %v", total, sent, needed)
	}
}
