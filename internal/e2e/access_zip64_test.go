//go:build soak

package e2e

import (
	"archive/zip"
	"bytes"
	"database/sql"
	"io"
	"path/filepath"
	"testing"

	_ "modernc.org/sqlite"
)

func TestSoakZip64(t *testing.T) {
	const entries = 1<<16 + 10
	s := startServerOn(t, haulProgram, store{data: t.TempDir()}) // on disk, since each entry would be a request to S3
	s.restClient(t).put("many/file", []byte("x"))
	s.kill()
	// Copying the record is much quicker than as many uploads.
	db, err := sql.Open("sqlite", filepath.Join(s.store.data, "catalog.db"))
	must(t, err)
	_, err = db.Exec(`CREATE TEMP TABLE copies AS WITH RECURSIVE n (i) AS (SELECT 2 UNION ALL SELECT i + 1 FROM n WHERE i < ?) SELECT files.* FROM n, files;
		UPDATE copies SET id = id || rowid, name = name || rowid;
		INSERT INTO files SELECT * FROM copies`, entries)
	must(t, err)
	must(t, db.Close())
	s.start()

	body := s.restClient(t).as("").do("GET", s.restClient(t).aclShare("many", 1).DownloadURL, nil).expect(200).body
	archive, err := zip.NewReader(bytes.NewReader(body), int64(len(body)))
	must(t, err)
	if isZip64 := bytes.Contains(body[len(body)-200:], []byte("PK\x06\x06")); len(archive.File) != entries || !isZip64 {
		t.Fatalf("got %d entries, want %d; ZIP64 is %v", len(archive.File), entries, isZip64)
	}
	last, err := archive.File[entries-1].Open()
	must(t, err)
	got, err := io.ReadAll(last)
	must(t, err)
	assertSame(t, got, []byte("x"))
}
