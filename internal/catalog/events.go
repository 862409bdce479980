package catalog

import (
	"context"
	"database/sql"
	"encoding/json"
	"strconv"
	"sync"

	"github.com/haul/haul/api/control"
)

// An Event is a recorded event. Numbers rise by one, in the order in which changes were committed.
type Event struct {
	Number int64
	control.Event
}

// news tells waiters when a transaction that added events has ended.
type news struct {
	pending bool // only for the writer

	mu   sync.Mutex
	next chan struct{}
}

func (n *news) publish() {
	if n.pending {
		n.pending = false
		n.announce()
	}
}

func (n *news) awaited() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.next != nil
}

func (n *news) announce() {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.next != nil {
		close(n.next)
		n.next = nil
	}
}

// NextEvent returns a channel that closes when there may be new events. Get it before reading them.
func (c *Catalog) NextEvent() <-chan struct{} {
	n := &c.writer.news
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.next == nil {
		n.next = make(chan struct{})
	}
	return n.next
}

func addEvent(q querier, event, by string, f File) error {
	if f.Expires.UnixMilli() == 0 { // a removed file's mark, which is no time to show
		f.Expires = now()
	}
	text, err := json.Marshal(f.File)
	if err != nil {
		return err
	}
	q.news.pending = true
	return q.exec(`INSERT INTO events (number, event, actor, file, created)
		VALUES ((SELECT COALESCE(MAX(number), 0) + 1 FROM events), $1, $2, $3, $4)`, event, by, string(text), millis(now()))
}

// NoteDownloaded records that the credential by has downloaded files, as one download.
// That is also how a share without a limit, which has no tallies, counts.
func (c *Catalog) NoteDownloaded(ctx context.Context, by string, files ...File) error {
	return c.write(ctx, func(q querier) error {
		for _, f := range files {
			if err := addEvent(q, control.EventDownloaded, by, f); err != nil {
				return err
			}
		}
		return q.exec(`UPDATE credentials SET downloads = downloads + 1 WHERE id = $1 AND id <> account AND max_downloads = 0`, by)
	})
}

// EventSpan returns the numbers between which events can be replayed:
// a reader may go on after any from oldest to newest.
func (c *Catalog) EventSpan(ctx context.Context) (oldest, newest int64, err error) {
	_, err = one(c.reader(ctx), func(rows *sql.Rows) (none struct{}, err error) { return none, rows.Scan(&oldest, &newest) },
		`SELECT COALESCE((SELECT MIN(number) FROM events), 1) - 1, COALESCE((SELECT MAX(number) FROM events), 0)`)
	return oldest, newest, err
}

// Events returns up to limit events after the one with the given number.
func (c *Catalog) Events(ctx context.Context, after int64, limit int) ([]Event, error) {
	return all(c.reader(ctx), func(rows *sql.Rows) (e Event, err error) {
		var file []byte
		if err := rows.Scan(&e.Number, &e.Event.Event, &e.By, &file, moment{&e.Time}); err != nil {
			return e, err
		}
		e.Cursor = strconv.FormatInt(e.Number, 10)
		err = json.Unmarshal(file, &e.File)
		return e, err
	}, `SELECT number, event, actor, file, created FROM events WHERE number > $1 ORDER BY number LIMIT $2`, after, limit)
}
