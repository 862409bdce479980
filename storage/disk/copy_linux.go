package disk

import (
	"context"
	"os"

	"golang.org/x/sys/unix"

	"github.com/haul/haul/internal/durable"
	"github.com/haul/haul/storage"
)

// CopyAt implements [storage.Copier]. The kernel copies, or shares the blocks where the file system can.
func (u *upload) CopyAt(ctx context.Context, p []byte, offset int64, src storage.Object, from int64) error {
	if f, ok := src.(*os.File); ok {
		if err := durable.Step(durable.OpWrite, u.file.Name()); err != nil {
			return explain(err)
		}
		u.length = max(u.length, offset+int64(len(p)))
		to := offset
		if n, err := unix.CopyFileRange(int(f.Fd()), &from, int(u.file.Fd()), &to, len(p), 0); err == nil {
			p, offset = p[n:], offset+int64(n)
		}
	}
	// What the kernel would not copy is written, which also finds the cause of any failure.
	return u.WriteAt(ctx, p, offset)
}
