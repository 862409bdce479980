//go:build soak && linux

package e2e

import (
	"io/fs"
	"path/filepath"
	"strings"
	"testing"
)

func TestSoakLiveSend(t *testing.T) {
	s := startSoakServer(t)
	from, before := s.client(t), folderSize(t, s.store.data)
	from.writeLarge("source", soakSize)
	sent, received := liveKillEachSide(s, from, s.stranger(t), soakSize, client.startLong)

	// A killed receiver loses up to 64 MiB that it had not synced, and each side what was on its way.
	const allowance = 128 * mib
	for side, bytes := range map[string]int64{"sender": sent.count(up), "receiver": received.count(down)} {
		t.Logf("the %s moved %.1f MiB more than the file", side, float64(bytes-soakSize)/mib)
		if bytes < soakSize || bytes > soakSize+allowance {
			t.Errorf("the %s moved %d bytes for a file of %d", side, bytes, soakSize)
		}
	}
	kept := folderSize(t, s.store.data) - before
	peak := s.peakMemory()
	t.Logf("the server peaked at %.1f MiB, and its data folder grew by %d KiB", float64(peak)/mib, kept/kib)
	if peak == 0 || peak >= memoryLimit || kept > 64*kib {
		t.Error("that is too much")
	}
}

// folderSize leaves out the catalog's ballast, which a server makes in its own time.
func folderSize(t *testing.T, folder string) (size int64) {
	must(t, filepath.WalkDir(folder, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		info, err := entry.Info()
		if err == nil && !entry.IsDir() && !strings.HasSuffix(entry.Name(), "-ballast") {
			size += info.Size()
		}
		return err
	}))
	return size
}
