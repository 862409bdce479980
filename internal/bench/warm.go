package main

import (
	"errors"
	"os"
	"path/filepath"
)

// warm uses and frees as much memory as the run is about to write. A virtual machine may hand idle memory
// back to its host, and touching that again is several times slower than any of the programs measured.
func (t trial) warm() error {
	if t.unmeasured || t.link != nil {
		return nil
	}
	room, err := inspectVolume(t.scratch)
	if err != nil {
		return err
	}
	f, err := os.Create(filepath.Join(t.scratch, "warm"))
	if err != nil {
		return err
	}
	block := make([]byte, mib)
	for left := min(t.source.size+t.source.size/4, room.free/2); left > 0 && err == nil; left -= mib {
		_, err = f.Write(block)
	}
	return errors.Join(err, f.Close(), os.Remove(f.Name()))
}
