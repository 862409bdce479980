package catalog

import (
	"context"
	"errors"
	"sync"
	"time"
)

// maxBatch bounds how long a change waits for the others in its transaction.
const maxBatch = 512

var errClosed = errors.New("the catalog is closed")

// A writer makes changes one after another. Those that arrive while
// it waits for the disk share the next transaction, and so its one sync.
type writer struct {
	db      database
	linger  time.Duration
	changes chan *change
	stop    chan struct{}
	running sync.WaitGroup
	news    news
	busy    bool // the last transaction was shared
}

type change struct {
	apply func(querier) error
	err   error
	done  chan struct{}
}

func startWriter(db database, linger time.Duration) *writer {
	w := &writer{db: db, linger: linger, changes: make(chan *change), stop: make(chan struct{})}
	w.running.Go(w.run)
	return w
}

// write applies a change atomically, while no other server makes one. Once the change has begun, ctx no longer
// stops it. If the connection to PostgreSQL fails, a change may be made although it returns an error.
// On a full disk apply is called a second time.
func (c *Catalog) write(ctx context.Context, apply func(querier) error) error {
	err := c.writeOnce(ctx, apply)
	if IsFull(err) && !c.Shared() {
		c.ballast.drop() // unless another change of the same batch has
		err = c.writeOnce(ctx, apply)
	}
	return err
}

// writeApart is write for a change to one transfer, which locks that row first and adds no event.
// On PostgreSQL it runs beside other changes.
func (c *Catalog) writeApart(ctx context.Context, apply func(querier) error) error {
	if !c.Shared() {
		return c.write(ctx, apply)
	} else if err := context.Cause(ctx); err != nil {
		return err
	}
	return c.shared.transact(begin, func(r runner) error { return apply(querier{runner: r}) })
}

func (c *Catalog) writeOnce(ctx context.Context, apply func(querier) error) error {
	ch := &change{apply: apply, done: make(chan struct{})}
	select {
	case c.writer.changes <- ch:
		<-ch.done
		return ch.err
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-c.writer.stop:
		return errClosed
	}
}

func (w *writer) run() {
	for {
		select {
		case first := <-w.changes:
			w.commit(first)
		case <-w.stop:
			return
		}
	}
}

// commit applies first and the changes that wait behind it in one transaction.
func (w *writer) commit(first *change) {
	var patience <-chan time.Time
	if w.busy && w.linger > 0 {
		patience = time.After(w.linger)
	}
	batch, begun := []*change{first}, false
	more := func() bool {
		if len(batch) == maxBatch {
			return false
		}
		next := w.next(patience)
		if next != nil {
			batch = append(batch, next)
		}
		return next != nil
	}
	err := w.db.exclusively(func(r runner) error {
		begun = true
		for {
			if err := applyAlone(querier{runner: r, news: &w.news}, batch[len(batch)-1]); err != nil || !more() {
				return err
			}
		}
	})
	// Those who waited for a database that is away would each wait as long again.
	for waiting := !begun; waiting; {
		patience = nil
		waiting = more()
	}
	w.busy = len(batch) > 1
	w.news.publish()
	for _, ch := range batch {
		if ch.err == nil {
			ch.err = err
		}
		close(ch.done)
	}
}

// next returns a change that is waiting, or that comes before patience ends, or else nil.
func (w *writer) next(patience <-chan time.Time) *change {
	select {
	case next := <-w.changes:
		return next
	default:
		if patience == nil {
			return nil
		}
	}
	select {
	case next := <-w.changes:
		return next
	case <-patience:
		return nil
	}
}

// applyAlone applies a change so that its failure undoes no other.
// It returns an error only if the whole transaction is lost.
func applyAlone(q querier, ch *change) error {
	if err := q.exec(`SAVEPOINT change`); err != nil {
		return err
	}
	if ch.err = ch.apply(q); ch.err != nil {
		if err := q.exec(`ROLLBACK TO change`); err != nil {
			return ch.err
		}
	}
	return q.exec(`RELEASE change`)
}

func (w *writer) close() {
	close(w.stop)
	w.running.Wait()
}
