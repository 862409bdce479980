package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
)

// A source is the file to move: bytes that neither repeat nor compress.
type source struct {
	path string
}

func writeSource(path string, size int64) (source, error) {
	file, err := os.Create(path)
	if err != nil {
		return source{}, err
	}
	_, err = io.CopyN(file, rand.NewChaCha8([32]byte{}), size)
	// Unsynced, it would be written back during the first run.
	return source{path}, errors.Join(err, file.Sync(), file.Close())
}

// verify compares the file at path with the source, byte for byte.
func (s source) verify(path string) error {
	original, err := os.Open(s.path)
	if err != nil {
		return err
	}
	defer original.Close()
	output, err := os.Open(path)
	if err != nil {
		return err
	}
	defer output.Close()

	want, got := make([]byte, 256<<10), make([]byte, 256<<10)
	for offset := int64(0); ; offset += int64(len(want)) {
		n, err := original.ReadAt(want, offset)
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		m, err := output.ReadAt(got, offset)
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if !bytes.Equal(want[:n], got[:m]) {
			return fmt.Errorf("the output differs from the source after offset %d", offset)
		}
		if n < len(want) {
			return nil
		}
	}
}
