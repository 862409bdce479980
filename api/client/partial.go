package client

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/durable"
)

const stateVersion = 1

// A partial is a download on its way to its name. It is two files beside the destination,
// named by a hash, so that their names are short and legal wherever that is:
//
//	.haul-HASH.part    the bytes so far, each at its offset
//	.haul-HASH.state   JSON that says which of them are durable
//
// Nothing in them is trusted. A wrong state costs time, since every block is verified in the end.
type partial struct {
	dest  *destination
	stem  string
	file  *os.File
	state state
	// listed says that the folder's entry for the bytes is durable.
	listed bool
}

type state struct {
	Version int `json:"version"`
	// Name is the destination's, for people who find the file.
	Name     string     `json:"name"`
	Transfer string     `json:"transfer,omitempty"`
	Have     ranges.Set `json:"have"`
}

// stem returns the start of the names of a partial download. Purpose sets a part apart from the whole file.
func (d *destination) stem(purpose string) string {
	sum := sha256.Sum256([]byte(d.name + purpose))
	return ".haul-" + hex.EncodeToString(sum[:8])
}

// openPartial opens or begins a partial download, and keeps other processes out of it.
func (d *destination) openPartial(purpose string) (*partial, error) {
	p := &partial{dest: d, stem: d.stem(purpose)}
	// A process that was just killed may need a moment to lose its lock.
	for deadline := time.Now().Add(time.Second); p.file == nil; {
		f, err := d.dir.OpenFile(p.stem+".part", os.O_RDWR|os.O_CREATE, 0o666)
		if err != nil {
			return nil, fmt.Errorf("cannot write in %s: %w", filepath.Dir(d.path), cause(err))
		}
		if tryLock(f) && p.isListed(f) {
			p.file = f
			break
		}
		_ = f.Close()
		if time.Now().After(deadline) {
			return nil, fmt.Errorf("another download is writing %s; wait for it, or end it", d.path)
		}
		time.Sleep(20 * time.Millisecond)
	}
	if err := p.load(); err != nil {
		return nil, errors.Join(err, p.file.Close())
	}
	return p, nil
}

// isListed reports whether f still has the partial's name, and was not published while its lock was awaited.
func (p *partial) isListed(f *os.File) bool {
	opened, err := f.Stat()
	if err != nil {
		return false
	}
	listed, err := p.dest.dir.Lstat(p.stem + ".part")
	return err == nil && os.SameFile(opened, listed)
}

func (p *partial) load() error {
	info, err := p.file.Stat()
	if err != nil {
		return err
	}
	if old := p.dest.existing; old != nil {
		_ = p.file.Chmod(old.Mode().Perm() | 0o600) // what is private stays so; some disks have no modes
	}
	present := ranges.Span(0, info.Size())
	text, _ := p.dest.dir.ReadFile(p.stem + ".state")
	var stamp struct{ Version int }
	if json.Unmarshal(text, &stamp) == nil && stamp.Version > stateVersion {
		return fmt.Errorf("a newer Haul began the download of %s (format %d); finish it with that, or delete %s.*",
			p.dest.path, stamp.Version, filepath.Join(filepath.Dir(p.dest.path), p.stem))
	}
	if json.Unmarshal(text, &p.state) == nil && p.state.Version == stateVersion {
		p.state.Have = p.state.Have.Intersect(present)
		return nil
	}
	// Without a state, whatever is there may well be right.
	p.state = state{Version: stateVersion, Name: p.dest.name}
	if present.Empty() {
		return nil
	}
	return p.checkpoint(present)
}

// checkpoint makes the bytes durable, and then notes that have is among them.
// The note needs no sync: an older one, or a torn one, loses no byte.
func (p *partial) checkpoint(have ranges.Set) error {
	if err := durable.SyncData(p.file); err != nil {
		return p.distrust(err)
	}
	if !p.listed {
		if err := durable.SyncDir(p.dest.dir.Open(".")); err != nil {
			return err
		}
		p.listed = true
	}
	p.state.Have = have
	return p.saveState()
}

// distrust returns the error of a failed sync, after seeing to it that there is a state. Without one,
// the next run would believe bytes that the system still shows, but may never have written.
func (p *partial) distrust(err error) error {
	if p.saveState() != nil {
		_ = durable.Truncate(p.file, firstGap(p.state.Have)) // err is the cause that matters
	}
	return err
}

func (p *partial) saveState() error {
	text, err := json.Marshal(p.state)
	if err != nil {
		return err
	}
	// Truncating to nothing first would make some file systems flush at every checkpoint.
	f, err := p.dest.dir.OpenFile(p.stem+".state", os.O_WRONLY|os.O_CREATE, 0o666)
	if err != nil {
		return err
	}
	return errors.Join(durable.WriteAt(f, text, 0), durable.Truncate(f, int64(len(text))), f.Close())
}

// publish gives the finished bytes their name, in one durable step.
func (p *partial) publish(size int64, mtime time.Time, executable bool) error {
	info, err := p.file.Stat()
	if err != nil {
		return err
	} else if info.Size() != size {
		if err := durable.Truncate(p.file, size); err != nil {
			return err
		}
	}
	// Some disks keep no modes or times, which is no reason to lose the download.
	mode := info.Mode().Perm()
	if old := p.dest.existing; old != nil {
		mode = old.Mode().Perm()
	}
	if executable {
		mode |= mode & 0o444 >> 2 // for whoever may read it
	}
	if mode != info.Mode().Perm() {
		_ = p.file.Chmod(mode)
	}
	_ = p.dest.dir.Chtimes(p.stem+".part", time.Time{}, mtime)
	if err := durable.Sync(p.file); err != nil {
		return p.distrust(err)
	}
	return p.dest.replaceWith(p.stem + ".part")
}

// remove deletes what is left of the partial download.
func (p *partial) remove() {
	_ = p.dest.dir.Remove(p.stem + ".state") // at worst it is taken for a damaged download
	if p.isListed(p.file) {
		_ = p.dest.dir.Remove(p.stem + ".part")
	}
}

// close leaves the partial download for a later run, unless it holds nothing.
func (p *partial) close() {
	if info, err := p.file.Stat(); err == nil && info.Size() == 0 {
		p.remove()
	}
	_ = p.file.Close() // what matters was synced
}

// cause strips the operation and the path from a file error, whose path would be a temporary one.
func cause(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	return err
}
