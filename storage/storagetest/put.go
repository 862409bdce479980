package storagetest

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	"strings"
	"sync"
	"testing"

	"github.com/haul/haul/storage"
)

// testPut stores enough at once for a backend to share its syncs. One that is no Putter has nothing to pass.
func testPut(t *testing.T, open func(*testing.T) storage.Backend) {
	putter, ok := open(t).(storage.Putter)
	if !ok {
		return
	}
	contents := map[string][]byte{}
	for i := range 65 {
		contents["ab"[i%2:]+strings.ToLower(rand.Text())] = content(byte(i), i*i*16)
	}
	var puts sync.WaitGroup
	for key, data := range contents {
		puts.Go(func() {
			if err := putter.Put(t.Context(), key, data); err != nil {
				t.Errorf("Put of %d bytes: %v", len(data), err)
			}
		})
	}
	puts.Wait()

	backend := open(t)
	read := func(key string, size int) ([]byte, error) {
		object, err := backend.Open(t.Context(), key, int64(size))
		if err != nil {
			return nil, err
		}
		defer object.Close()
		return io.ReadAll(io.NewSectionReader(object, 0, int64(size)+1))
	}
	for key, want := range contents {
		if got, err := read(key, len(want)); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("the %d bytes read are not the %d put: %v", len(got), len(want), err)
		}
		if err := backend.Delete(t.Context(), key); err != nil {
			t.Fatalf("Delete: %v", err)
		}
		if _, err := read(key, len(want)); len(want) > 0 && !errors.Is(err, storage.ErrNotFound) {
			t.Fatalf("reading deleted content: %v, want ErrNotFound", err)
		}
	}
}
