package client

import (
	"context"
	"fmt"
	"io/fs"
	"os"

	"github.com/haul/haul/internal/blockhash"
)

// A source is a file being uploaded, and what it looked like when that began.
type source struct {
	*os.File
	info fs.FileInfo
}

func (s *source) changed() error {
	return fmt.Errorf("%s %w, so nothing was published", s.Name(), ErrSourceChanged)
}

// checkQuickly returns ErrSourceChanged if the file's size or mtime is new,
// or if another file has taken its place.
func (s *source) checkQuickly() (fs.FileInfo, error) {
	now, err := s.Stat()
	if err != nil {
		return nil, err
	}
	if now.Size() != s.info.Size() || !now.ModTime().Equal(s.info.ModTime()) {
		return nil, s.changed()
	}
	if atPath, err := os.Stat(s.Name()); err == nil && !os.SameFile(atPath, now) {
		return nil, s.changed()
	}
	return now, nil
}

// check returns ErrSourceChanged unless the file has held the content with this digest throughout.
func (s *source) check(ctx context.Context, digest blockhash.Value) error {
	now, err := s.checkQuickly()
	if err != nil || changeStamp(now) == changeStamp(s.info) {
		return err
	}
	// Either its mtime was set back after a write, or only its links or mode changed.
	fresh, err := blockhash.NewTree(now.Size()).Digest(ctx, s)
	if err != nil {
		return err
	} else if fresh != digest {
		return s.changed()
	}
	s.info = now
	return nil
}
