package disk

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/haul/haul/api/ranges"
)

// evict frees the memory that holds synced bytes of f. It is advice, so it cannot fail.
func evict(f *os.File, r ranges.Range) {
	_ = unix.Fadvise(int(f.Fd()), r.Start, r.Len(), unix.FADV_DONTNEED)
}
