package e2e

import (
	"bytes"
	"encoding/hex"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"testing"

	"lukechampine.com/blake3"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/testenv"
)

// content returns size bytes that depend on the seed and never repeat.
func content(seed byte, size int64) []byte {
	data := make([]byte, size)
	// The race detector makes generators that are written in Go slow; this one is assembly.
	_, _ = io.ReadFull(contentStream(seed), data) // the stream neither ends nor fails
	return data
}

func contentStream(seed byte) io.Reader {
	hash := blake3.New(32, nil)
	_, _ = hash.Write([]byte{seed})
	return hash.XOF()
}

// seeded returns a generator whose numbers are the same in every run.
func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

func digest(data []byte) string {
	sum := blake3.Sum256(data)
	return hex.EncodeToString(sum[:])
}

// b3sum returns the digest of a file as the reference implementation computes it.
func b3sum(t *testing.T, path string) string {
	t.Helper()
	out, err := exec.Command(testenv.Program(t, "b3sum"), "--no-names", path).Output()
	must(t, err)
	return strings.TrimSpace(string(out))
}

// overwrite changes bytes of a file in place.
func overwrite(t *testing.T, path string, offset int64, data []byte) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	must(t, err)
	_, err = file.WriteAt(data, offset)
	must(t, err)
	must(t, file.Close())
}

func assertSame(t *testing.T, got, want []byte) {
	t.Helper()
	if bytes.Equal(got, want) {
		return
	}
	at := 0
	for at < min(len(got), len(want)) && got[at] == want[at] {
		at++
	}
	t.Errorf("got %d bytes, want %d; they differ from offset %d", len(got), len(want), at)
}

// assertDescribes checks a file's record against its content.
func assertDescribes(t *testing.T, file control.File, name string, data []byte) {
	t.Helper()
	if file.ID == "" || file.Name != name || file.Size != int64(len(data)) || file.BLAKE3 != digest(data) {
		t.Errorf("got the file %+v, want %q with size %d and digest %s", file, name, len(data), digest(data))
	}
}
