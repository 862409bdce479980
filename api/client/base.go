package client

import (
	"context"
	"errors"
	"fmt"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/cdc"
)

const (
	// lookAhead is how many pieces of the base are known beyond the place being compared,
	// and generation how many behind it at least. Together they bound the memory of a delta.
	lookAhead  = 32 << 10
	generation = 96 << 10
	// maxCopies keeps a copy request well within a message.
	maxCopies = 4096
)

// A base is a stored file that an upload builds on, with an index of its pieces near the place being sent.
type base struct {
	ref     Ref
	average int64
	// file is set by the first page of pieces. unusable says that the server will not, or no longer, build on it.
	file     *control.File
	unusable bool

	next        int64            // the offset up to which it is indexed
	now, before map[uint64]int64 // offsets, by fingerprint
}

// chooseBase returns what an upload of the given size should build on, or nil.
func (o PutOptions) chooseBase(previous *control.File, size int64) *base {
	switch {
	case o.Whole:
		return nil
	case o.Base != Ref{}:
		if size == control.UnknownSize {
			size = 1 << 30
		}
		return &base{ref: o.Base, average: cdc.Average(size)}
	case previous != nil && previous.Size > smallFile:
		return &base{ref: Ref{File: previous.ID}, average: cdc.Average(max(size, previous.Size))}
	}
	return nil
}

// used returns the file that was built on, if any.
func (b *base) used() *control.File {
	if b == nil {
		return nil
	}
	return b.file
}

// excuse returns nil for an error which only means that the bytes must be sent after all.
func (b *base) excuse(err error) error {
	switch control.CodeOf(err) {
	case control.CodeNotFound, control.CodeForbidden, control.CodeDamaged, control.CodeUnknownOp:
		b.unusable = true
		return nil
	}
	return err
}

// extend indexes the base for comparing up to the offset end.
func (b *base) extend(ctx context.Context, cn *conn, end int64) error {
	for !b.unusable && (b.file == nil || b.next < min(b.file.Size, end+lookAhead*b.average)) {
		req := b.ref.request(control.OpChunks)
		req.Offset, req.Average = b.next, b.average
		var page control.ChunksResult
		if err := cn.ask(ctx, req, &page); err != nil {
			return b.excuse(err)
		}
		pieces, err := cdc.Unpack(page.Pieces)
		if err == nil && len(pieces) == 0 && b.next < page.File.Size {
			err = errors.New("it is empty")
		}
		if err = errors.Join(err, checkFile(page.File)); err != nil {
			return fmt.Errorf("read the server's list of pieces: %w", err)
		}
		b.file, b.ref = &page.File, Ref{File: page.File.ID}
		for _, p := range pieces {
			if b.now == nil || len(b.now) >= generation {
				b.now, b.before = map[uint64]int64{}, b.now
			}
			b.now[p.Fingerprint+uint64(p.Length)] = b.next
			b.next += max(int64(p.Length), 1)
		}
	}
	return nil
}

// match adds to copies the one that would supply a piece at the offset to, if the base has it.
func (b *base) match(copies []control.Copy, p cdc.Piece, to int64) (_ []control.Copy, ok bool) {
	key, length := p.Fingerprint+uint64(p.Length), int64(p.Length)
	from, ok := b.now[key]
	if !ok {
		from, ok = b.before[key]
	}
	if !ok || b.unusable {
		return copies, false
	}
	if n := len(copies); n > 0 && copies[n-1].To+copies[n-1].Length == to && copies[n-1].From+copies[n-1].Length == from {
		copies[n-1].Length += length
		return copies, true
	}
	return append(copies, control.Copy{To: to, From: from, Length: length}), true
}

// copyRequest asks for copies into the upload bound to tx.
func (b *base) copyRequest(tx uint32, copies []control.Copy) control.Request {
	req := b.ref.request(control.OpCopy)
	req.Tx, req.Copies = &tx, copies
	return req
}
