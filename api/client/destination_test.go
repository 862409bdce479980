package client

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"testing/fstest"
)

func TestCaseClash(t *testing.T) {
	entries, err := fs.ReadDir(fstest.MapFS{"README": {}, "Readme": {}, "E\u0301te\u0301": {}}, ".")
	if err != nil {
		t.Fatal(err)
	}
	for name, clashes := range map[string]bool{
		"readme": true, "README": false, "Readme": false, "other": false, "\u00e9t\u00e9": true, "\u00c9t\u00e9": false,
	} {
		if err := caseClash(filepath.Join("folder", name), entries); errors.Is(err, ErrCaseClash) != clashes {
			t.Errorf("%q: got %v", name, err)
		}
	}
}

// Whether "readme" finds "README" depends on the disk. Either way it must not be taken for it.
func TestNameInAnotherCaseIsNotReplaced(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "README"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	d, err := openDestination(filepath.Join(dir, "readme"), true)
	if err == nil {
		defer d.dir.Close()
		if d.existing != nil {
			t.Errorf("readme is taken for %s", d.existing.Name())
		}
	} else if !errors.Is(err, ErrCaseClash) {
		t.Error(err)
	}
}
