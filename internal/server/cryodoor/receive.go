package cryodoor

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/ranges"
)

func (in *incoming) Expect(size int64, missing ranges.Set) {
	in.size, in.missing = size, slices.Collect(missing.All())
}

// Receive returns nil only after TX_FINISH.
func (in *incoming) Receive(ctx context.Context, dst io.WriterAt, _ camp.ReceiveOptions) error {
	in.s.mu.Lock()
	start := in.owed[:min(len(in.owed), 1)]
	in.owed = in.owed[len(start):]
	in.s.mu.Unlock()
	for _, ack := range start {
		in.s.post(acknowledging(ack))
	}
	for {
		p, err := in.next(ctx)
		if errors.Is(err, errFinished) {
			return nil
		} else if err != nil {
			return err
		}
		err = in.place(dst, p.data)
		in.s.release(p)
		if err != nil {
			return err
		}
	}
}

func (in *incoming) next(ctx context.Context) (piece, error) {
	for s := in.s; ctx.Err() == nil; {
		s.mu.Lock()
		if len(in.pieces) > 0 {
			p := in.pieces[0]
			in.pieces[0], in.pieces = piece{}, in.pieces[1:]
			s.mu.Unlock()
			return p, nil
		}
		err := cmp.Or(in.err, context.Cause(s.ctx))
		s.mu.Unlock()
		if err != nil {
			return piece{}, err
		}
		select {
		case <-in.wake:
		case <-s.ctx.Done():
		case <-ctx.Done():
		}
	}
	return piece{}, context.Cause(ctx)
}

// place writes data to the start of what is missing.
func (in *incoming) place(dst io.WriterAt, data []byte) error {
	for len(data) > 0 {
		if len(in.missing) == 0 {
			return errorf(camp.CodeInvalidRange, "the transaction has more bytes than its upload lacks; send only the missing ranges, one after the other")
		}
		r := &in.missing[0]
		n := min(r.Len(), int64(len(data)))
		if _, err := dst.WriteAt(data[:n], r.Start); err != nil {
			return err
		}
		if data, r.Start = data[n:], r.Start+n; r.Len() == 0 {
			in.missing = in.missing[1:]
		}
	}
	return nil
}
