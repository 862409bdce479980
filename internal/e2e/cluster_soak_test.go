//go:build soak && unix

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/haul/haul/internal/pgtest"
)

// TestS3SoakDatabaseWrites logs what each kind of work costs PostgreSQL. The counts include the heartbeats of three servers.
func TestS3SoakDatabaseWrites(t *testing.T) {
	database := pgtest.NewServer(t).NewDatabase(t)
	s := startCluster(t, database)[0]
	conn, err := pgx.Connect(t.Context(), database)
	must(t, err)
	defer conn.Close(t.Context())
	// The log is the one count that is exact at once. Its records of kind COMMIT are the transactions that wrote.
	_, err = conn.Exec(t.Context(), `CREATE EXTENSION pg_walinspect`)
	must(t, err)
	position := func() (lsn string) {
		must(t, conn.QueryRow(t.Context(), `SELECT pg_current_wal_flush_lsn()::text`).Scan(&lsn))
		return lsn
	}
	measure := func(work string, units float64, run func()) {
		from, began := position(), time.Now()
		run()
		took := time.Since(began).Seconds()
		var commits, rows, bytes float64
		must(t, conn.QueryRow(t.Context(), `SELECT count(*) FILTER (WHERE record_type = 'COMMIT'), count(*) FILTER (WHERE resource_manager = 'Heap' AND record_type <> 'LOCK'),
			sum(record_length) FROM pg_get_wal_records_info($1::text::pg_lsn, $2::text::pg_lsn)`, from, position()).Scan(&commits, &rows, &bytes))
		t.Logf("%s: %.2f commits, %.1f rows and %.1f KiB of log each; %.1f s in all", work, commits/units, rows/units, bytes/units/kib, took)
		if commits == 0 {
			t.Errorf("%s wrote nothing", work)
		}
	}
	dir := t.TempDir()
	folder := func(name string, count, size int) string {
		must(t, os.Mkdir(filepath.Join(dir, name), 0o700))
		for i := range count {
			path := filepath.Join(dir, name, fmt.Sprint(i))
			must(t, os.WriteFile(path, []byte(path), 0o600))
			must(t, os.Truncate(path, int64(size)))
		}
		return filepath.Join(dir, name)
	}
	large, medium, small := folder("large", 1, gib), folder("medium", 100, mib), folder("small", 2000, 4*kib)
	haul := func(args ...string) func() { return func() { s.client(t).start(args...).succeeds() } }
	measure("a second of three idle servers", 10, func() { time.Sleep(10 * time.Second) })
	measure("a GiB up", 1, haul("put", large))
	measure("a GiB down", 1, haul("get", "large/0", "-o", filepath.Join(dir, "copy")))
	measure("a file of 1 MiB up", 100, haul("put", medium))
	measure("a file of 4 KiB up", 2000, haul("put", small))
	measure("a file of 4 KiB down", 2000, haul("get", "small/", "-o", filepath.Join(dir, "copies")))
}
