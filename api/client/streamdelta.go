package client

import (
	"context"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/cdc"
)

// copyBatch is how far a stream gets before the copies behind it are asked for.
// They must become durable well before the backlog is full.
const copyBatch = 4 << 20

// sendDelta pushes the pieces of the stream that the base lacks, has the server copy the others, and finishes.
func (u *streamUpload) sendDelta(ctx context.Context, cn *conn, out *camp.Outgoing, src *backlogReader) error {
	b := u.base
	var copies []control.Copy
	var copying *call
	// flush waits for the former batch, so that the server copies one while the next is being cut.
	flush := func() (err error) {
		if copying != nil {
			err, copying = copying.wait(ctx, nil), nil
		}
		if err != nil && b.excuse(err) == nil {
			return errAgain // the backlog still has those bytes, and the next attempt sends them
		} else if err != nil || len(copies) == 0 {
			return err
		}
		copying, err = cn.send(ctx, b.copyRequest(out.ID(), copies))
		copies = nil
		return err
	}

	offset, flushed := src.offset, src.offset
	err := cdc.Cut(src, b.average, func(p cdc.Piece, data []byte) (err error) {
		if err := b.extend(ctx, cn, offset); err != nil {
			return err
		}
		var matched bool
		if copies, matched = b.match(copies, p, offset); matched {
			u.meter.skipped(int64(p.Length))
		} else if err = u.meter.pace(ctx, cn, len(data)); err == nil {
			err = out.Push(ctx, data, offset)
			u.meter.moved(len(data))
		}
		// Also with nothing to copy: a refused batch that went unnoticed would leave a hole, and the backlog full.
		if offset += int64(p.Length); err == nil && offset-flushed >= copyBatch {
			flushed, err = offset, flush()
		}
		return err
	})
	for err == nil && (copying != nil || len(copies) > 0) {
		err = flush()
	}
	if err != nil {
		return err
	}
	return out.Finish()
}

// reuse lets the name's newest version stand for a stream that has turned out to equal it,
// so that no second copy is kept. It reports whether the server agreed.
func (u *streamUpload) reuse(ctx context.Context, cn *conn) (bool, error) {
	digest, size := u.backlog.digest(), u.backlog.length()
	if u.opts.Whole || u.previous == nil || u.previous.BLAKE3 != digest {
		return false, nil
	}
	req := u.opts.request(u.name, size)
	req.Key, req.BLAKE3 = u.key, digest
	var answer control.PutResult
	if err := cn.ask(ctx, req, &answer); control.CodeOf(err) == control.CodeQuotaExceeded {
		return false, nil // there is room for the stream itself, which has reserved it
	} else if err != nil {
		return false, err
	}
	if answer.File == nil {
		return false, cn.ask(ctx, control.Request{Op: control.OpAbort, Transfer: answer.Transfer}, nil)
	}
	u.line.abandon(ctx, u.transfer)
	u.result.File, u.result.Unchanged = *answer.File, true
	return true, checkStored(*answer.File, digest)
}
