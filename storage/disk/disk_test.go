package disk_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/haul/haul/storage"
	"github.com/haul/haul/storage/disk"
	"github.com/haul/haul/storage/storagetest"
)

func TestContract(t *testing.T) {
	dir := t.TempDir()
	storagetest.Run(t, func(t *testing.T) storage.Backend {
		backend, err := disk.Open(dir)
		if err != nil {
			t.Fatal(err)
		}
		return backend
	})
}

func TestNewerFormatIsRefused(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "format"), []byte("haul disk storage 2\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := disk.Open(dir); err == nil || !strings.Contains(err.Error(), "newer Haul") {
		t.Fatalf("Open: %v, want it to ask for a newer Haul", err)
	}
}
