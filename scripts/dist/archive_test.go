package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"io/fs"
	"reflect"
	"testing"
)

var sample = []member{
	{"haul_v1/haul", 0o755, bytes.Repeat([]byte("program"), 10000)},
	{"haul_v1/LICENSE", 0o644, []byte("terms")},
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestTarKeepsContentAndModes(t *testing.T) {
	archive, err := packTar(sample)
	check(t, err)
	plain, err := gzip.NewReader(bytes.NewReader(archive))
	check(t, err)
	var got []member
	for r := tar.NewReader(plain); ; {
		header, err := r.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		check(t, err)
		content, err := io.ReadAll(r)
		check(t, err)
		got = append(got, member{header.Name, header.FileInfo().Mode(), content})
	}
	if !reflect.DeepEqual(got, sample) {
		t.Errorf("unpacked %.20v, want %.20v", got, sample)
	}
}

func TestZipKeepsContentAndModes(t *testing.T) {
	archive, err := packZip(sample)
	check(t, err)
	r, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	check(t, err)
	var got []member
	for _, f := range r.File {
		content, err := fs.ReadFile(r, f.Name)
		check(t, err)
		got = append(got, member{f.Name, f.Mode(), content})
	}
	if !reflect.DeepEqual(got, sample) {
		t.Errorf("unpacked %.20v, want %.20v", got, sample)
	}
}
