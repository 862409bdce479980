package transfer

import (
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/units"
	"github.com/haul/haul/storage"
)

// maxReserveAhead bounds how far a stream reserves beyond its end. Doubling up
// to that keeps both the catalog's writes and the room held for nothing small.
const maxReserveAhead = 256 << 20

// reserve makes room, in quotas and on disk, for the upload to be need bytes long,
// and for up to want where there is plenty. The caller holds writing.
func (u *upload) reserve(need, want int64) error {
	_, written := u.state()
	if u.promise(want-written.Len()) != nil {
		if err := u.promise(need - written.Len()); err != nil {
			return err
		}
		want = need
	}
	reserved, err := u.engine.catalog.Reserve(u.engine.ctx, u.id, need, want)
	if err != nil {
		return transferError(err, u.id)
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.record.Reserved = reserved
	return nil
}

// promise sets aside disk space for n more bytes, in place of what the upload had.
// Only uploads in use hold space, so an idle one asks again when it resumes. The caller holds writing.
func (u *upload) promise(n int64) error {
	if n <= 0 {
		return nil
	}
	err := u.engine.promise(u.promised, n)
	if err == nil {
		u.promised = n
	}
	return err
}

// promise sets aside disk space for n bytes, in place of the had that the caller held.
func (e *Engine) promise(had, n int64) error {
	if disk, bounded := e.storage.(storage.Bounded); bounded && n > 0 {
		e.space.Lock()
		defer e.space.Unlock()
		others := e.promised.Load() - had // before Free, so that bytes written meanwhile count twice, not never
		free, err := disk.Free()
		if err != nil {
			return err
		}
		if room := free - others - e.config.MinFree; n > room {
			return control.Errorf(control.CodeNoSpace, "the server has room for %s, and this needs %s more; free some space there, or send less",
				units.FormatSize(max(room, 0)), units.FormatSize(n))
		}
	}
	e.promised.Add(n - had)
	return nil
}

// hasRoom reports whether the disk has its least free space, or cannot tell.
func (e *Engine) hasRoom() bool {
	disk, bounded := e.storage.(storage.Bounded)
	if !bounded {
		return true
	}
	free, err := disk.Free()
	return err == nil && free > max(e.config.MinFree, 16<<20)
}

func (u *upload) setPromised(n int64) {
	u.engine.promised.Add(n - u.promised)
	u.promised = n
}

func quotaExceeded(over *catalog.QuotaError) *control.Error {
	refuse := func(format string, args ...any) *control.Error {
		return control.Errorf(control.CodeQuotaExceeded, format, args...)
	}
	left, limit := units.FormatSize(max(over.Limit-over.Used, 0)), units.FormatSize(over.Limit)
	switch over.Of {
	case catalog.DropFiles:
		return refuse("this drop has taken all the files that it may, %d; ask for a new link", over.Limit)
	case catalog.DropBytes:
		return refuse("this drop has room for %s more of its %s; send less, or ask for a new link", left, limit)
	case catalog.DropAccount:
		return refuse("the owner of this drop has no room for that; send less, or tell them")
	default:
		return refuse("this token has %s left of its quota of %s; remove files, or abort unfinished transfers", left, limit)
	}
}
