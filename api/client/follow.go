package client

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"time"

	"lukechampine.com/blake3"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/durable"
)

// pastAnyFile is an offset at which a follower gets no bytes, and only waits.
const pastAnyFile = control.MaxOffset / blockhash.Size * blockhash.Size

// A follower takes the blocks of an upload as they become durable.
type follower struct {
	retrier
	name   string
	meter  *meter
	offset int64 // of the next block
	// write gets each block once it has the value that the server recorded for it.
	write func(block []byte, offset int64) error
	// caughtUp, if set, is called after each batch of blocks.
	caughtUp func() error

	upload    string
	block     []byte
	done      int64
	lastHeard time.Time // of the uploader
	file      *control.File
}

func (o GetOptions) checkFollow(ref Ref) error {
	if o.Follow && (ref != Ref{Name: ref.Name} || ref.Name == "" || o.Range != nil) {
		return errors.New("only a whole file can be followed, and only by its name")
	}
	return ref.check()
}

// follow returns the file that the upload has become.
func (f *follower) follow(ctx context.Context) (control.File, error) {
	f.lastHeard = time.Now()
	err := f.run(ctx, func(cn *conn) error {
		for f.file == nil {
			if err := f.step(ctx, cn); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return control.File{}, err
	}
	return *f.file, checkFile(*f.file)
}

func (f *follower) step(ctx context.Context, cn *conn) error {
	var state control.FollowResult
	in, err := cn.open(ctx, control.Request{Op: control.OpFollow, Name: f.name, Upload: f.upload, Offset: f.offset}, &state)
	if err != nil {
		return err
	}
	if f.file, f.upload = state.File, state.Upload; state.Active || state.Done != f.done || f.file != nil {
		f.done, f.lastHeard = state.Done, time.Now()
		f.reached(state.Done)
	} else if patience := max(f.line.client.opts.RetryFor, 0); time.Since(f.lastHeard) > patience {
		return fmt.Errorf("the upload of %q was interrupted, and nobody has resumed it within %v", f.name, patience)
	}
	if in == nil {
		return nil
	}
	defer in.Close()
	f.meter.restart(f.offset, state.Size)
	f.block = f.block[:0]
	err = in.Receive(ctx, f.meter.paced(ctx, cn, writerAtFunc(func(p []byte, offset int64) (int, error) {
		if len(state.Hashes) == 0 || offset != f.offset+int64(len(f.block)) || len(f.block)+len(p) > blockhash.Size {
			return 0, control.Errorf(control.CodeInvalidRange, "the server sent bytes at %d that were not due", offset)
		}
		if f.block = append(f.block, p...); len(f.block) < blockhash.Size {
			return len(p), nil
		}
		if blockhash.Sum(f.block, f.offset/blockhash.Size, control.UnknownSize).String() != state.Hashes[0] {
			return 0, transient{errors.New("a block of the upload changed while it was being sent")}
		}
		if err := f.write(f.block, f.offset); err != nil {
			return 0, final{err}
		}
		f.offset, f.block, state.Hashes = f.offset+blockhash.Size, f.block[:0], state.Hashes[1:]
		return len(p), nil
	})), camp.ReceiveOptions{})
	if err == nil && f.caughtUp != nil {
		return f.caughtUp()
	}
	return err
}

// followTo writes a file to w while it is being uploaded.
func (l *line) followTo(ctx context.Context, name string, w io.Writer, opts GetOptions) (Result, error) {
	hasher := blake3.New(32, nil)
	write := func(p []byte, _ int64) error {
		_, _ = hasher.Write(p) // never fails
		_, err := w.Write(p)
		return err
	}
	f := &follower{retrier: retrier{line: l}, name: name, meter: newMeter(opts.LimitRate, opts.SharedLimit, opts.Progress), write: write}
	file, err := f.follow(ctx)
	if err != nil {
		return Result{}, err
	}
	d := newBlockDownload(l, file, ranges.Range{Start: f.offset, End: file.Size}, opts, write)
	defer d.close(ctx)
	if err := d.fetch(ctx, d.blocks); err != nil {
		return Result{}, err
	}
	if hex.EncodeToString(hasher.Sum(nil)) != file.BLAKE3 {
		return Result{}, fmt.Errorf("the upload of %q replaced bytes that had been written out already; get it again", name)
	}
	return Result{File: file, Transferred: f.meter.transferred() + d.meter.transferred()}, d.finish(ctx, ranges.Range{End: file.Size})
}

// followInto waits for an upload to become a file, and meanwhile adds its blocks to p, unless that is nil.
// Whatever of them turns out not to be the file's, the download that follows replaces.
func (l *line) followInto(ctx context.Context, name string, p *partial, m *meter) (Ref, error) {
	f := &follower{retrier: retrier{line: l}, name: name, meter: m, offset: pastAnyFile}
	if p != nil {
		f.offset = firstGap(p.state.Have) / blockhash.Size * blockhash.Size
		f.write = func(block []byte, offset int64) error {
			return durable.WriteAt(p.file, block, offset)
		}
		f.caughtUp = func() error { return p.checkpoint(p.state.Have.Union(ranges.Span(0, f.offset))) }
	}
	file, err := f.follow(ctx)
	return Ref{File: file.ID}, err
}
