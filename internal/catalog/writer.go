package catalog

import (
	"context"
	"database/sql"
	"errors"
	"sync"
	"time"
)

// maxBatch bounds how long a change waits for the others in its transaction.
const maxBatch = 512

// linger is how long a transaction stays open for more changes, if the one before was shared.
// A lone client never waits for it.
const linger = 2 * time.Millisecond

var errClosed = errors.New("the catalog is closed")

// A writer makes all changes, on one connection. Changes that arrive while
// it waits for the disk share the next transaction, and so its one sync.
type writer struct {
	db      *sql.DB
	conn    *sql.Conn
	sql     *statements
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

func startWriter(ctx context.Context, db *sql.DB) (*writer, error) {
	conn, err := db.Conn(ctx)
	if err != nil {
		return nil, err
	}
	w := &writer{db: db, conn: conn, sql: &statements{db: conn}, changes: make(chan *change), stop: make(chan struct{})}
	w.running.Go(w.run)
	return w, nil
}

// write applies a change atomically. Once the change has begun, ctx no longer stops it,
// so the result is never in doubt. On a full disk apply is called a second time.
func (c *Catalog) write(ctx context.Context, apply func(querier) error) error {
	err := c.writeOnce(ctx, apply)
	if IsFull(err) {
		c.ballast.drop() // unless another change of the same batch has
		err = c.writeOnce(ctx, apply)
	}
	return err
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

// commit applies next and the changes that wait behind it in one transaction.
func (w *writer) commit(next *change) {
	q := querier{ctx: context.Background(), statements: w.sql, news: &w.news}
	var batch []*change
	var patience <-chan time.Time
	if w.busy {
		patience = time.After(linger)
	}
	err := q.exec(`BEGIN IMMEDIATE`)
	for next != nil {
		batch = append(batch, next)
		if err == nil {
			err = applyAlone(q, next)
		}
		next = nil
		if err == nil && len(batch) < maxBatch {
			next = w.more(patience)
		}
	}
	w.busy = len(batch) > 1
	if err == nil {
		err = q.exec(`COMMIT`)
	}
	if err != nil {
		_ = q.exec(`ROLLBACK`) // SQLite may have rolled back already
	}
	w.news.publish()
	for _, ch := range batch {
		if ch.err == nil {
			ch.err = err
		}
		close(ch.done)
	}
}

// more returns a change that is waiting, or that comes before patience ends, or else nil.
func (w *writer) more(patience <-chan time.Time) *change {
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

func (w *writer) close() error {
	close(w.stop)
	w.running.Wait()
	w.sql.close()
	return errors.Join(w.conn.Close(), w.db.Close())
}
