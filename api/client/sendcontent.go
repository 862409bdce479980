package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
)

// sentContent is what a live send reads from. It is safe for concurrent use.
// Its errors are [final] if they end the send.
type sentContent interface {
	// send answers a get with a transaction. It returns nil if that has merely broken off.
	send(ctx context.Context, cn *conn, get control.Request) error
	// confirmed says which bytes the receiver will not ask for again.
	confirmed(ranges.Set)
	hashes(ctx context.Context, req control.Request) (control.HashesResult, error)
	// describe returns the size, also beside an error, and the digest.
	describe(ctx context.Context) (control.File, error)
}

func haveOf(get control.Request) ranges.Set {
	if get.Have == nil {
		return ranges.Set{}
	}
	return *get.Have
}

// conclude waits for the end of a transaction whose sending has returned err, and returns that if it is final.
func conclude(ctx context.Context, out *camp.Outgoing, err error) error {
	if err == nil {
		_ = out.Wait(ctx) // a receiver that lacks something asks again
	}
	out.Cancel(nil)
	if _, fatal := errors.AsType[final](err); fatal {
		return err
	}
	return nil
}

type sentFile struct {
	tree  *blockhash.Tree
	meter *meter

	mu     sync.Mutex // guards the source's info
	source source
}

func (f *sentFile) changed() error {
	return final{fmt.Errorf("%s %w", f.source.Name(), ErrSourceChanged)}
}

// failure returns what ends the send, after a read or a check of the file has returned err.
func (f *sentFile) failure(ctx context.Context, err error) error {
	switch {
	case err == nil || ctx.Err() != nil:
		return err
	case errors.Is(err, ErrSourceChanged) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		return f.changed()
	}
	return final{err}
}

func (f *sentFile) stat() (size int64, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	_, err = f.source.checkQuickly()
	return f.source.info.Size(), err
}

func (f *sentFile) send(ctx context.Context, cn *conn, get control.Request) error {
	size, err := f.stat()
	if err != nil {
		return f.failure(ctx, err)
	}
	out, err := cn.session.Offer(string(get.ID), size, camp.Pull)
	if err != nil {
		return err
	}
	have := haveOf(get).Intersect(ranges.Span(0, size))
	f.meter.restart(have.Len(), size)
	defer rehash(ctx, f.tree, f.source.File, have)()
	feed, checked := f.tree.NewFeed(), time.Now()
	return conclude(ctx, out, out.Send(ctx, readerAtFunc(func(p []byte, offset int64) (int, error) {
		if err := f.meter.pace(ctx, cn, len(p)); err != nil {
			return 0, err
		}
		if n, err := f.source.ReadAt(p, offset); n < len(p) {
			return 0, f.failure(ctx, err)
		}
		// A receiver that checks no digest must not get the last bytes of a file that has changed.
		if offset+int64(len(p)) == size || time.Since(checked) > time.Second {
			if _, err := f.stat(); err != nil {
				return 0, f.failure(ctx, err)
			}
			checked = time.Now()
		}
		feed.Add(p, offset)
		f.meter.moved(len(p))
		return len(p), nil
	}), ranges.Set{}))
}

func (f *sentFile) confirmed(ranges.Set) {}

func (f *sentFile) describe(ctx context.Context) (control.File, error) {
	digest, err := f.tree.Digest(ctx, f.source.File)
	f.mu.Lock()
	defer f.mu.Unlock()
	if err == nil {
		err = f.source.check(ctx, digest)
	}
	return control.File{Size: f.source.info.Size(), BLAKE3: digest.String()}, f.failure(ctx, err)
}

func (f *sentFile) hashes(ctx context.Context, req control.Request) (page control.HashesResult, err error) {
	file, err := f.describe(ctx) // after which the tree has every group
	if err != nil {
		return page, err
	}
	most, value := int64(blockhash.GroupBlocks), func(i int64) (blockhash.Value, error) { return blockhash.SumFrom(f.source.File, i, file.Size) }
	if page.Total = blockhash.Count(file.Size); req.Span == blockhash.GroupBlocks {
		most, value = 8192, func(i int64) (blockhash.Value, error) { return f.tree.Group(i), nil }
		page.Total = blockhash.GroupCount(file.Size)
	} else if req.Span != 0 && req.Span != 1 {
		return page, control.Errorf(control.CodeInvalidRequest, "a span is 1 or %d blocks", blockhash.GroupBlocks)
	}
	if req.First < 0 || req.First >= page.Total {
		return page, control.Errorf(control.CodeInvalidRange, "the file has %d values, so none is number %d", page.Total, req.First)
	} else if req.Count > 0 {
		most = min(most, req.Count)
	}
	for i := req.First; i < min(req.First+most, page.Total); i++ {
		v, err := value(i)
		if err != nil {
			return page, f.failure(ctx, err)
		}
		page.Hashes = append(page.Hashes, v.String())
	}
	return page, nil
}

type sentStream struct {
	backlog *backlog
	meter   *meter
}

func (s *sentStream) send(ctx context.Context, cn *conn, get control.Request) error {
	offset := firstGap(haveOf(get))
	if dropped, ok := s.backlog.rewind(offset); !ok {
		return final{control.Errorf(control.CodeCanceled,
			"the receiver asks for the stream from byte %d, but an earlier one took %d bytes, and a stream cannot be read again", offset, dropped)}
	}
	out, err := cn.session.Offer(string(get.ID), camp.UnknownSize, camp.Push)
	if err != nil {
		return err
	}
	s.meter.restart(offset, control.UnknownSize)
	// The reader may be waiting for the producer when the transaction ends.
	sending, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	go func() { stop(out.Wait(sending)) }()
	return conclude(ctx, out, out.Stream(ctx, &backlogReader{ctx: sending, conn: cn, backlog: s.backlog, offset: offset, meter: s.meter}, offset))
}

func (s *sentStream) confirmed(have ranges.Set) { s.backlog.drop(firstGap(have)) }

func (s *sentStream) describe(context.Context) (control.File, error) {
	file := control.File{BLAKE3: s.backlog.digest(), Size: s.backlog.length()}
	if file.BLAKE3 == "" {
		return file, control.Errorf(control.CodeIncomplete, "the stream has not ended yet")
	}
	return file, nil
}

func (s *sentStream) hashes(context.Context, control.Request) (control.HashesResult, error) {
	return control.HashesResult{}, control.Errorf(control.CodeInvalidRequest, "a stream has no block values")
}
