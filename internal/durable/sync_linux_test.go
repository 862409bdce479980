package durable

import (
	"errors"
	"os"
	"testing"
)

func TestOneSyncIsNotTakenForTwoFileSystems(t *testing.T) {
	elsewhere, err := os.Open(os.DevNull)
	if err != nil {
		t.Fatal(err)
	}
	defer elsewhere.Close()
	files := writtenFiles(t, t.TempDir(), 2)
	if !onOneDevice(files) {
		t.Error("two files of one folder are taken to be apart")
	}
	if err := syncFileSystem(append(files, elsewhere)); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("got %v, want the files to be left to single syncs", err)
	}
}
