package transfer

import (
	"context"
	"fmt"
	"maps"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/catalog"
)

// smallUpload is the most that is published without a checkpoint first.
// That saves small files half their syncs, and a crash costs no more than was in flight.
const smallUpload = 4 << 20

// commitPatience is how long a commit waits without a new byte arriving.
const commitPatience = 2 * time.Second

// ErrCommitted ends the Writers of an upload that has become a file.
var ErrCommitted = control.Errorf(control.CodeCanceled, "the upload is committed, and takes no more bytes")

// Commit publishes an upload as the newest version of its name, once the bytes in flight
// have arrived. If digest is known, the content must have it. A stream ends at its highest
// byte. Repeating a Commit returns the same file.
func (e *Engine) Commit(ctx context.Context, id string, digest blockhash.Value) (file catalog.File, err error) {
	u := e.use(id)
	defer u.release()
	for {
		if err := u.awaitElsewhere(ctx); err != nil {
			return file, err
		}
		var seen int64
		err = u.exclusively(ctx, func() error {
			file, err = u.commit(ctx, digest)
			_, written := u.state()
			seen = written.Len()
			return err
		})
		// More bytes can fill a gap, or make a stream the one that was meant.
		record, _ := u.state()
		code := control.CodeOf(err)
		if code != control.CodeIncomplete && (code != control.CodeDigestMismatch || record.Size != control.UnknownSize) {
			return file, err
		}
		// A sender on another connection that has gone quiet may be gone for good.
		patience, cancel := context.WithTimeout(ctx, commitPatience)
		_ = u.await(patience, func() bool { return !u.receiving() || u.written.Len() == record.Size })
		cancel()
		if ctx.Err() != nil {
			return file, context.Cause(ctx)
		} else if _, written := u.state(); written.Len() == seen {
			return file, err
		}
	}
}

// commit is called with both locks held.
func (u *upload) commit(ctx context.Context, want blockhash.Value) (catalog.File, error) {
	e := u.engine
	if err := u.seize(ctx); err != nil {
		return catalog.File{}, err
	}
	record, written := u.state()
	if record.Finished {
		file, err := e.File(e.ctx, record.File)
		if err == nil && want.Known() && want.String() != file.BLAKE3 {
			return catalog.File{}, mismatch(file.BLAKE3, want)
		}
		return file, err
	}
	size := record.Size
	if size == control.UnknownSize {
		size = written.End()
	}
	if gaps := written.Gaps(ranges.Range{End: size}); !gaps.Empty() {
		return catalog.File{}, control.Errorf(control.CodeIncomplete, "%d bytes have not arrived, the first at %v; send them", gaps.Len(), gaps.First())
	}
	if size > smallUpload || !record.Ranges.Empty() {
		// Finish may be beyond undoing, so the record must first describe all that it covers.
		if err := u.settle(); err != nil {
			return catalog.File{}, err
		}
	}

	values, digest, err := u.digest(record, size)
	if err != nil {
		return catalog.File{}, err
	}
	if want.Known() && want != digest {
		// The sender will ask for the block values, which must be on record.
		if err := u.settle(); err != nil {
			return catalog.File{}, err
		}
		return catalog.File{}, mismatch(digest.String(), want)
	}
	return u.publish(catalog.Publication{Transfer: u.id, Stake: record.Stake, Size: size, Digest: digest, Values: values})
}

func mismatch(got string, want blockhash.Value) error {
	return control.Errorf(control.CodeDigestMismatch,
		"the bytes received have the digest %s, not %s; compare hashes, discard the blocks that differ and send them again", got, want)
}

// digest folds a complete upload's digest, and returns the block values that are not on record.
func (u *upload) digest(record catalog.Transfer, size int64) (map[int64]blockhash.Value, blockhash.Value, error) {
	e := u.engine
	u.mu.Lock()
	values := maps.Clone(u.values)
	u.mu.Unlock()
	// Only now is it known where a stream's last block ends, or that its first is the root.
	if last := blockhash.Count(size) - 1; size == 0 || record.Size == control.UnknownSize && (last == 0 || size%blockhash.Size != 0) {
		v, err := blockhash.SumFrom(stagedReader{e.ctx, u}, last, size)
		if err != nil {
			return nil, v, fmt.Errorf("hash the end of transfer %s: %w", u.id, err)
		}
		values[last] = v
	}
	groups, err := e.groupValues(e.ctx, record.Content, size, 0, blockhash.GroupCount(size), values)
	if err != nil {
		return nil, blockhash.Value{}, err
	}
	digest := blockhash.Digest(groups)
	if !digest.Known() {
		return nil, digest, control.Errorf(control.CodeDamaged, "the catalog lacks block values of transfer %s; abort it and upload again", u.id)
	}
	return values, digest, nil
}

func (u *upload) publish(p catalog.Publication) (catalog.File, error) {
	e := u.engine
	if err := u.staged.Finish(e.ctx, p.Size); err != nil {
		return catalog.File{}, u.fail(fmt.Errorf("finish transfer %s: %w", u.id, err))
	}
	file, err := e.catalog.Publish(e.ctx, p)
	if err != nil {
		return catalog.File{}, u.fail(transferError(fmt.Errorf("publish transfer %s: %w", u.id, err), u.id))
	}
	u.setStake(stake{})
	_ = u.fail(ErrCommitted)
	u.unload()
	if record, _ := u.state(); record.Keep > 0 {
		e.SweepSoon()
	}
	e.noteStored(file)
	return file, nil
}

func (e *Engine) noteStored(f catalog.File) {
	e.stored.Add(1)
	e.log.Info("stored", "name", f.Name, "file", f.ID, "size", f.Size, "by", f.Owner)
}
