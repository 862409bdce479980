package catalog

import (
	"context"
	"errors"
	"sync"
	"time"
)

// What is in this file does nothing unless the catalog is shared, so its SQL is PostgreSQL's.

const (
	// PollEvery is how often a server looks for what others have changed.
	PollEvery = 200 * time.Millisecond
	// A server says every heartbeat that it is alive, which holds for its lifetime.
	heartbeat = 2 * time.Second
	lifetime  = 10 * time.Second
	// afterlife is how much longer the files that it was reading are kept, in case it was the database that was away.
	afterlife = 10 * time.Minute

	databaseNow  = ` (extract(epoch FROM clock_timestamp()) * 1000)::bigint `
	aliveServers = ` (SELECT id FROM servers WHERE expires > ` + databaseNow + `) `
)

// A member is this process as one of the servers.
type member struct {
	id      string
	sql     querier
	stop    chan struct{}
	running sync.WaitGroup

	mu sync.Mutex
	// heard is when the database last had a heartbeat, and returned when that last ended a lapse.
	heard, returned time.Time

	releasing  sync.Mutex
	unreleased map[string]struct{} // claims that could not be given up yet
}

// Join makes this process one of the servers that share the catalog, until Close.
// Call it before the catalog is used for claims, stakes or NextEvent.
func (c *Catalog) Join() error {
	if !c.Shared() {
		return nil
	}
	m := &member{id: NewID(), sql: querier{runner: c.db.reader()}, stop: make(chan struct{}), unreleased: map[string]struct{}{}}
	if err := m.beat(); err != nil {
		return err
	}
	c.member = m
	// Failures are left to the next turn, and show in the requests that fail with them.
	m.every(heartbeat, func() { _ = m.beat() })
	var newest int64
	m.every(PollEvery, func() {
		if !c.writer.news.awaited() {
			return
		}
		if _, found, err := c.EventSpan(context.Background()); err == nil && found != newest {
			newest = found
			c.writer.news.announce()
		}
	})
	return nil
}

func (m *member) every(period time.Duration, f func()) {
	m.running.Go(func() {
		tick := time.NewTicker(period)
		defer tick.Stop()
		for {
			select {
			case <-tick.C:
				f()
			case <-m.stop:
				return
			}
		}
	})
}

func (m *member) beat() error {
	err := m.sql.exec(`INSERT INTO servers (id, expires) VALUES ($1, `+databaseNow+` + $2)
		ON CONFLICT (id) DO UPDATE SET expires = excluded.expires`, m.id, lifetime.Milliseconds())
	if err != nil {
		return err
	}
	m.mu.Lock()
	if !m.heard.IsZero() && time.Since(m.heard) > lifetime {
		m.returned = time.Now()
	}
	m.heard = time.Now()
	m.mu.Unlock()

	m.releasing.Lock()
	defer m.releasing.Unlock()
	for name := range m.unreleased {
		if err := m.release(name); err != nil {
			return err
		}
		delete(m.unreleased, name)
	}
	return nil
}

// checkOvertaken returns ErrFenced for an upload that no other server can take over, if this server has been out of touch
// since it began and the name has got a newer version. Its sender has most likely given up on it, and gone on elsewhere.
func (m *member) checkOvertaken(q querier, t Transfer) error {
	if m == nil || t.isDropped() {
		return nil
	}
	m.mu.Lock()
	lapsed := time.Since(m.heard) > lifetime || m.returned.After(t.Created)
	m.mu.Unlock()
	if !lapsed {
		return nil
	}
	newer, err := one(q, column[int], `SELECT COUNT(*) FROM files WHERE name = $1 AND created > $2`, t.Name, millis(t.Created))
	if err == nil && newer > 0 {
		return ErrFenced
	}
	return err
}

func (m *member) release(name string) error {
	return m.sql.exec(`DELETE FROM claims WHERE name = $1 AND server = $2`, name, m.id)
}

// leave frees at once what would otherwise lapse.
func (m *member) leave() {
	if m == nil {
		return
	}
	close(m.stop)
	m.running.Wait()
	_ = m.sql.exec(`WITH claimed AS (DELETE FROM claims WHERE server = $1) DELETE FROM servers WHERE id = $1`, m.id)
}

// Claim reports whether this server has name to itself, which it takes if no living server has.
// It lasts until Release, or until the server has been out of touch for 10 s.
func (c *Catalog) Claim(ctx context.Context, name string) (bool, error) {
	m := c.member
	if m == nil {
		return true, nil
	}
	m.releasing.Lock()
	delete(m.unreleased, name)
	m.releasing.Unlock()
	holder, err := one(c.reader(ctx), column[string], `SELECT server FROM claims WHERE name = $1 AND server IN`+aliveServers, name)
	if !errors.Is(err, ErrNotFound) {
		return holder == m.id, err
	}
	n, err := m.sql.count(`INSERT INTO claims (name, server, file) VALUES ($1, $2, '')
		ON CONFLICT (name) DO UPDATE SET server = $2 WHERE claims.server = $2 OR claims.server NOT IN`+aliveServers, name, m.id)
	return n == 1, err
}

// Release gives up a claim, if this server has it: now, or else once the database is back.
func (c *Catalog) Release(name string) {
	if m := c.member; m != nil && m.release(name) != nil {
		m.releasing.Lock()
		defer m.releasing.Unlock()
		m.unreleased[name] = struct{}{}
	}
}

// Pin keeps other servers from purging a file until unpin is called.
func (c *Catalog) Pin(file string) (unpin func(), err error) {
	if c.member == nil {
		return func() {}, nil
	}
	name := "reading " + NewID()
	err = c.member.sql.exec(`INSERT INTO claims (name, server, file) VALUES ($1, $2, $3)`, name, c.member.id, file)
	if err != nil {
		c.Release(name) // it may have been made even so
		return nil, err
	}
	return func() { c.Release(name) }, nil
}

// ForgetServers deletes the servers that are long dead, and what they held.
func (c *Catalog) ForgetServers() error {
	m := c.member
	if m == nil {
		return nil
	}
	return errors.Join(
		m.sql.exec(`DELETE FROM servers WHERE expires < `+databaseNow+` - $1`, afterlife.Milliseconds()),
		m.sql.exec(`DELETE FROM claims WHERE server NOT IN (SELECT id FROM servers)`),
		m.sql.exec(`DELETE FROM stakes WHERE server NOT IN (SELECT id FROM servers)`))
}
