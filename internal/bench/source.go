package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
)

// A source is the file, or the flat folder of files, to move.
type source struct {
	path string
	size int64
}

// writeRandom makes a file whose bytes neither repeat nor compress.
func writeRandom(path string, size int64) (source, error) {
	file, err := os.Create(path)
	if err != nil {
		return source{}, err
	}
	_, err = io.CopyN(file, rand.NewChaCha8([32]byte{}), size)
	// Unsynced, it would be written back during the first run.
	return source{path, size}, errors.Join(err, file.Sync(), file.Close())
}

// writeSparse makes a file that takes little room. Each 256 KiB begins with 4 KiB of
// random bytes, so that a block that is lost or misplaced does not pass for a right one.
func writeSparse(path string, size int64) (source, error) {
	file, err := os.Create(path)
	if err != nil {
		return source{}, err
	}
	noise := rand.NewChaCha8([32]byte{})
	for offset := int64(0); offset < size && err == nil; offset += 256 << 10 {
		_, err = io.CopyN(io.NewOffsetWriter(file, offset), noise, 4<<10)
	}
	return source{path, size}, errors.Join(err, file.Truncate(size), file.Sync(), file.Close())
}

// writeFolder makes count files of random bytes, all different.
func writeFolder(path string, count, size int64) (source, error) {
	err := os.Mkdir(path, 0o700)
	noise, content := rand.NewChaCha8([32]byte{}), make([]byte, size)
	for i := int64(0); i < count && err == nil; i++ {
		_, _ = noise.Read(content) // it never fails
		err = os.WriteFile(filepath.Join(path, fmt.Sprintf("%05d", i)), content, 0o600)
	}
	return source{path, count * size}, err
}

// verify compares the file at path with the source, byte for byte.
func (s source) verify(path string) error {
	output, err := os.Open(path)
	if err != nil {
		return err
	}
	defer output.Close()
	return s.verifyStream(output)
}

func (s source) verifyStream(output io.Reader) error {
	original, err := os.Open(s.path)
	if err != nil {
		return err
	}
	defer original.Close()

	step := min(s.size+1, 256<<10)
	want, got := make([]byte, step), make([]byte, step)
	for offset := int64(0); ; offset += step {
		n, err := original.ReadAt(want, offset)
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		m, err := io.ReadFull(output, got)
		if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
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

// verifyFolder fails unless dir has the source's files and no others.
func (s source) verifyFolder(dir string) error {
	want, errSource := os.ReadDir(s.path)
	got, errOutput := os.ReadDir(dir)
	if err := errors.Join(errSource, errOutput); err != nil {
		return err
	}
	if len(got) != len(want) {
		return fmt.Errorf("the output has %d files, and the source %d", len(got), len(want))
	}
	for _, entry := range want {
		file := source{filepath.Join(s.path, entry.Name()), s.size / int64(len(want))}
		if err := file.verify(filepath.Join(dir, entry.Name())); err != nil {
			return fmt.Errorf("%s: %w", entry.Name(), err)
		}
	}
	return nil
}
