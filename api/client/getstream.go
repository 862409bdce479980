package client

import (
	"context"
	"crypto/rand"
	"errors"
	"io"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
)

// GetOptions configure a download. The zero value works.
type GetOptions struct {
	// Push has the server send with TX_PUSH.
	Push bool
	// Range, if set, is the part to get. Its End may lie past the file's end.
	// A negative Start means that many bytes at the file's end, and End is ignored.
	// The 1 MiB blocks that it touches are moved whole, so that they can be verified.
	Range *ranges.Range
	// Force lets GetFile replace a file that has other content.
	Force bool
	// Follow gets the file that is being uploaded under the name, block by block as the server makes it
	// durable, and fails if that upload does. With no upload under way it gets the newest version.
	// Storage that cannot read an unfinished upload gives all of it at the end.
	Follow bool
	// Connections is how many GetFile spreads a whole file over, up to [MaxConnections].
	Connections int
	// LimitRate is the most bytes to receive each second, or 0 for no limit.
	LimitRate int64
	// SharedLimit, if set, takes the place of LimitRate, for transfers that are limited together.
	SharedLimit *Limit
	// Progress, if set, is called often, from any goroutine but never twice at once.
	// It must not block, nor call the Client.
	Progress func(Progress)
}

func (o GetOptions) mode() string {
	if o.Push {
		return control.ModePush
	}
	return control.ModePull
}

// part returns the bytes of file that are wanted.
func (o GetOptions) part(file control.File) (ranges.Range, error) {
	whole := ranges.Range{End: file.Size}
	switch r := o.Range; {
	case r == nil:
		return whole, nil
	case r.Start < 0:
		return ranges.Range{Start: max(file.Size+r.Start, 0), End: file.Size}, nil
	case r.Start >= r.End:
		return whole, control.Errorf(control.CodeInvalidRange, "the range %v is empty", *r)
	case r.Start >= file.Size:
		return whole, control.Errorf(control.CodeInvalidRange, "the range starts at byte %d, but %q has only %d bytes", r.Start, file.Name, file.Size)
	default:
		return r.Intersect(whole), nil
	}
}

// Get writes a file to w, in order, and each byte only after it is verified.
// It has a connection of its own, so that a slow w holds up nothing else.
func (c *Client) Get(ctx context.Context, ref Ref, w io.Writer, opts GetOptions) (Result, error) {
	ctx, release := c.bind(ctx)
	defer release()
	l := c.newLine()
	defer l.close()
	ref = c.resolve(ref)
	if err := opts.checkFollow(ref); err != nil {
		return Result{}, err
	} else if opts.Follow {
		return l.followTo(ctx, ref.Name, w, opts)
	}
	file, err := l.stat(ctx, ref)
	if err != nil {
		return Result{}, err
	}
	part, err := opts.part(file)
	if err != nil {
		return Result{}, err
	}
	d := newBlockDownload(l, file, part, opts, func(p []byte, _ int64) error {
		_, err := w.Write(p)
		return err
	})
	defer d.close(ctx)
	if err := d.fetch(ctx, d.blocks); err != nil {
		return Result{}, err
	}
	if err := d.finish(ctx, part); err != nil {
		return Result{}, err
	}
	return Result{File: file, Transferred: d.meter.transferred()}, nil
}

// A remote is a file that is being read block by block.
type remote struct {
	retrier
	*verifier
	// key finds the transfer again if the first reply is lost, so that a share does not count two.
	key      string
	transfer string
}

func newRemote(l *line, file control.File) remote {
	return remote{retrier: retrier{line: l}, verifier: newVerifier(file), key: rand.Text()}
}

// ref prefers the transfer, which keeps the file for a while even if it is removed.
func (r *remote) ref() Ref {
	if r.transfer != "" {
		return Ref{Transfer: r.transfer}
	}
	return Ref{File: r.file.ID}
}

// open starts a transaction for the bytes of want, which the caller must close.
func (r *remote) open(ctx context.Context, cn *conn, mode string, want ranges.Set) (*camp.Incoming, error) {
	req := r.ref().request(control.OpGet)
	unwanted := want.Gaps(ranges.Range{End: r.file.Size})
	req.Mode, req.Have, req.Key = mode, &unwanted, r.key
	result, in, err := cn.get(ctx, req)
	if err == nil {
		r.transfer = result.Transfer
	}
	return in, err
}

// close deletes the transfer, which is of no use to anyone later.
func (r *remote) close(ctx context.Context) { r.line.abandon(ctx, r.transfer) }

// A blockDownload passes on the verified bytes of a part of a file.
type blockDownload struct {
	remote
	mode      string
	meter     *meter
	blocks    ranges.Set // those that the part touches
	assembler assembler
}

func newBlockDownload(l *line, file control.File, part ranges.Range, opts GetOptions, write func(p []byte, offset int64) error) *blockDownload {
	d := &blockDownload{
		remote: newRemote(l, file),
		mode:   opts.mode(), meter: newMeter(opts.LimitRate, opts.SharedLimit, opts.Progress), blocks: blockhash.Widen(ranges.Of(part), file.Size),
	}
	d.assembler = assembler{verifier: d.verifier, deliver: func(index int64, data []byte) error {
		block := blockhash.Range(index, file.Size)
		wanted := block.Intersect(part)
		return write(data[wanted.Start-block.Start:wanted.End-block.Start], wanted.Start)
	}}
	return d
}

// finish has the server count the download, if the part that was delivered is the whole file.
func (d *blockDownload) finish(ctx context.Context, part ranges.Range) (err error) {
	if part.Len() < d.file.Size {
		return nil
	}
	if d.file.Size == 0 { // there was nothing to fetch, so there is no transfer yet
		err = d.run(ctx, func(cn *conn) error {
			in, err := d.open(ctx, cn, d.mode, ranges.Set{})
			if err == nil {
				in.Close()
			}
			return err
		})
	}
	d.line.complete(ctx, d.transfer, d.file.Size)
	d.transfer = ""
	return err
}

// fetch gets whole blocks, in ascending order.
func (d *blockDownload) fetch(ctx context.Context, blocks ranges.Set) error {
	d.assembler.missing = blocks
	d.meter.restart(d.blocks.Len()-blocks.Len(), d.blocks.Len())
	if blocks.Empty() {
		return nil
	}
	defer func() { d.line.reportDamage(ctx, d.ref(), d.assembler.bad) }()
	return d.run(ctx, func(cn *conn) error {
		defer func() { d.reached(d.meter.transferred()) }()
		for !d.assembler.missing.Empty() {
			if err := d.fetchSome(ctx, cn); err != nil {
				d.mode = control.ModePull // an interrupted push resumes as a pull
				return err
			}
		}
		return nil
	})
}

// fetchSome gets as many missing blocks as the verifier holds values for.
// Those come first, because no reply can overtake the chunks.
func (d *blockDownload) fetchSome(ctx context.Context, cn *conn) error {
	start := d.assembler.missing.First().Start
	span := ranges.Range{Start: start, End: min((start/groupSize+maxGroups)*groupSize, d.assembler.missing.End())}
	if err := d.load(ctx, cn, d.ref(), span); err != nil {
		return err
	}
	want := d.assembler.missing.Intersect(ranges.Of(span))
	in, err := d.open(ctx, cn, d.mode, want)
	if err != nil {
		return err
	}
	defer in.Close()
	if err := cn.receive(ctx, in, &d.assembler, want, d.meter); err != nil {
		return err
	}
	if !d.assembler.missing.Intersect(want).Empty() {
		return errFinishedEarly
	}
	return nil
}

var errFinishedEarly = transient{errors.New("the server finished before it had sent everything")}

type writerAtFunc func(p []byte, offset int64) (int, error)

func (f writerAtFunc) WriteAt(p []byte, offset int64) (int, error) { return f(p, offset) }

// receive writes the bytes of want to dst, paced and counted.
func (cn *conn) receive(ctx context.Context, in *camp.Incoming, dst io.WriterAt, want ranges.Set, m *meter) error {
	return in.Receive(ctx, m.paced(ctx, cn, dst), camp.ReceiveOptions{Want: camp.InOrder(want), Window: m.window()})
}
