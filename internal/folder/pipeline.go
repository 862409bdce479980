package folder

import (
	"context"
	"errors"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/durable"
)

const (
	// slots is how many small files are in flight, which hides the round trips and lets syncs be shared.
	slots = 224
	// slotSize is how much of a file takes one of them. With it, they stay within a server's limit on open stores.
	slotSize = 32 << 10
	// smallFile is the most that a push moves in one round trip.
	smallFile = control.MaxStore
	// largeWeight is the most slots that one file takes. Large ones hold buffers, and fill a link alone.
	largeWeight = slots / 4
)

// A pipeline runs the files of a job side by side.
type pipeline struct {
	Job
	stop  context.CancelCauseFunc
	free  *semaphore.Weighted
	limit *client.Limit

	reporting sync.Mutex
	counting  sync.Mutex
	progress  client.Progress
}

// run calls feed, which starts the files, and waits for those. Measure gives the job's
// size. It costs a second pass, so it runs beside the job, and only for Progress.
func (j Job) run(ctx context.Context, measure func(context.Context) int64, feed func(context.Context, *pipeline) error) error {
	ctx, stop := context.WithCancelCause(ctx)
	p := &pipeline{
		Job: j, stop: stop, free: semaphore.NewWeighted(slots), limit: client.NewLimit(j.LimitRate),
		progress: client.Progress{Total: -1},
	}
	var measuring sync.WaitGroup
	defer measuring.Wait()
	defer stop(nil)
	if j.Progress != nil {
		measuring.Go(func() {
			total := measure(ctx)
			p.count(func(all *client.Progress) { all.Total = total })
		})
	}
	if err := feed(ctx, p); err != nil {
		stop(err)
	}
	p.drain(ctx)
	return context.Cause(ctx)
}

// drain waits until no file is in flight.
func (p *pipeline) drain(ctx context.Context) {
	_ = p.free.Acquire(context.WithoutCancel(ctx), slots) // fails only with its context
	p.free.Release(slots)
}

func (p *pipeline) weight(size int64) int64 {
	weight := min(max((size-1)/slotSize+1, 1), largeWeight)
	if p.LimitRate > 0 { // bytes that wait for their time hold up the connection, so keep them to a second's worth
		weight = max(weight, int64(slots*min(float64(size)/float64(p.LimitRate), 1)))
	}
	return weight
}

// A mover transfers one file. Progress may be passed on to the client.
type mover func(progress func(client.Progress)) (client.Result, error)

// start moves a file in the background, once there is room for it.
func (p *pipeline) start(ctx context.Context, o Outcome, size int64, move mover) error {
	weight := p.weight(size)
	if err := p.free.Acquire(ctx, weight); err != nil {
		return context.Cause(ctx)
	}
	go func() {
		defer p.free.Release(weight)
		var last client.Progress
		advance := func(now client.Progress) {
			p.count(func(all *client.Progress) {
				all.Done += now.Done - last.Done
				all.Transferred += now.Transferred - last.Transferred
				last = now
			})
		}
		o.Result, o.Err = move(advance)
		advance(client.Progress{Done: size, Transferred: o.Transferred})
		if o.Err == nil || ctx.Err() == nil {
			p.report(o)
		}
	}()
	return nil
}

func (p *pipeline) count(change func(*client.Progress)) {
	if p.Progress == nil {
		return
	}
	p.counting.Lock()
	defer p.counting.Unlock()
	change(&p.progress)
	p.Progress(p.progress)
}

func (p *pipeline) report(o Outcome) {
	if wouldRepeat(o.Err) {
		p.stop(o.Err)
		return
	}
	p.reporting.Lock()
	defer p.reporting.Unlock()
	if err := p.Report(o); err != nil {
		p.stop(err)
	}
}

// wouldRepeat reports whether every later file would fail in the same way.
func wouldRepeat(err error) bool {
	switch control.CodeOf(err) {
	case control.CodeUnauthorized, control.CodeForbidden, control.CodeExpired, control.CodeUnavailable:
		return true
	}
	return errors.Is(err, client.ErrUnreachable) || errors.Is(err, client.ErrGaveUp) || durable.IsFull(err)
}
