package durable

import (
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"
)

func writtenFiles(t *testing.T, dir string, n int) (files []*os.File) {
	t.Helper()
	for i := range n {
		f, err := os.Create(filepath.Join(dir, strconv.Itoa(i)))
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = f.Close() })
		if err := WriteAt(f, []byte("content"), 0); err != nil {
			t.Fatal(err)
		}
		files = append(files, f)
	}
	return files
}

func TestGroupSyncerReachesEveryFile(t *testing.T) {
	for name, test := range map[string]struct {
		files  int
		syncer GroupSyncer
	}{
		"one":     {files: 1},
		"few":     {files: manyFiles - 1},
		"many":    {files: manyFiles},
		"resting": {manyFiles, GroupSyncer{restUntil: time.Now().Add(time.Hour)}},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			files, announced := writtenFiles(t, dir, test.files), map[string]bool{}
			last := files[len(files)-1]
			var fault error
			defer Intercept(dir, func(op Op, path string) error {
				if announced[path] = op == OpSync; path == last.Name() {
					return fault
				}
				return nil
			})()
			if err := test.syncer.SyncData(files); err != nil || len(announced) != len(files) {
				t.Errorf("%d of %d syncs were announced: %v", len(announced), len(files), err)
			}

			fault = errors.New("injected fault")
			if err := test.syncer.SyncData(files); !errors.Is(err, fault) {
				t.Errorf("with a fault in the last file: got %v", err)
			}

			fault = nil
			_ = last.Close()
			if failure, ok := errors.AsType[*os.PathError](test.syncer.SyncData(files)); !ok || failure.Path != last.Name() {
				t.Errorf("with a last file that cannot be synced: got %v", failure)
			}
		})
	}
}
