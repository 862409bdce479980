package catalog

import (
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/pgtest"
)

func twoServers(t *testing.T) (a, b *Catalog) {
	t.Parallel()
	open := newPostgres(t)
	return open.must(t), open.must(t)
}

// lapse makes c a server that has been out of touch for so long, and stays so.
func lapse(t *testing.T, c *Catalog, ago time.Duration) {
	t.Helper()
	close(c.member.stop)
	c.member.running.Wait()
	c.member.stop = make(chan struct{})
	must(t, c.member.sql.exec(`UPDATE servers SET expires = `+databaseNow+` - $2 WHERE id = $1`, c.member.id, ago.Milliseconds()))
}

func TestServersMigrateTogether(t *testing.T) {
	t.Parallel()
	open := newPostgres(t)
	var starting sync.WaitGroup
	for range 6 {
		starting.Go(func() {
			if c, err := open(); err != nil || c.Close() != nil {
				t.Error(err)
			}
		})
	}
	starting.Wait()
	got(one(open.must(t).reader(t.Context()), column[int], `SELECT COUNT(*) - COUNT(DISTINCT version_id) FROM schema_versions`))(t, 0)
}

func TestAClaimHasOneLivingHolder(t *testing.T) {
	a, b := twoServers(t)
	ctx := t.Context()
	got(a.Claim(ctx, "job"))(t, true)
	got(a.Claim(ctx, "job"))(t, true)
	b.Release("job")
	got(b.Claim(ctx, "job"))(t, false)
	a.Release("job")
	got(b.Claim(ctx, "job"))(t, true)
	lapse(t, b, time.Second)
	got(a.Claim(ctx, "job"))(t, true)
	got(b.Claim(ctx, "job"))(t, false)
}

func TestAPinOutlastsAnOutageButNotItsServer(t *testing.T) {
	a, b := twoServers(t)
	ctx, f := t.Context(), store(t, a, "f", time.Time{})
	refused(b.Pin(f.ID))(t, nil)
	for ago, want := range []error{nil, ErrNotFound} {
		lapse(t, b, time.Second+time.Duration(ago)*afterlife)
		must(t, a.ForgetServers())
		must(t, a.PurgeFiles(ctx, []File{f}))
		refused(a.File(ctx, f.ID))(t, want)
	}
}

func TestStakesAddUpUntilOneServerSeizes(t *testing.T) {
	a, b := twoServers(t)
	ctx, first := t.Context(), newUpload("o", 100)
	first.Stake = "first"
	refused(a.CreateTransfer(ctx, first, 9))(t, nil)
	second, third := first, first
	second.Stake, third.Stake = "second", "third"
	must(t, b.AddStake(ctx, first.ID, second.Stake))
	must(t, a.Widen(ctx, first, func(_, _ ranges.Set) ranges.Set { return ranges.Span(0, 50) }))
	got(a.Checkpoint(ctx, first, Checkpoint{Ranges: ranges.Span(0, 10)}))(t, ranges.Span(0, 10))
	must(t, b.Widen(ctx, second, func(durable, taken ranges.Set) ranges.Set {
		got([]ranges.Set{durable, taken}, nil)(t, []ranges.Set{ranges.Span(0, 10), ranges.Span(0, 50)})
		return ranges.Span(50, 100)
	}))
	both := ranges.Span(0, 10).Union(ranges.Span(50, 60))
	got(b.Checkpoint(ctx, second, Checkpoint{Ranges: ranges.Span(50, 60)}))(t, both)
	must(t, b.GiveNotice(ctx, first.Stake, AskedToLeave))
	got(a.OwnStakes(ctx))(t, map[string]Notice{first.Stake: AskedToLeave})

	must(t, b.Seize(ctx, first.ID, third.Stake))
	refused(0, a.CheckStake(ctx, first.Stake))(t, ErrFenced)
	refused(a.Checkpoint(ctx, first, Checkpoint{Ranges: ranges.Span(0, 100), Notes: map[string]string{"late": "1"}}))(t, ErrFenced)
	refused(0, a.ReviseUpload(ctx, first))(t, ErrFenced)
	refused(0, a.ReplaceContent(ctx, first, NewID()))(t, ErrFenced)
	refused(a.Publish(ctx, Publication{Transfer: first.ID, Stake: first.Stake}))(t, ErrFenced)
	got(recordedRanges(a.reader(ctx), first.ID))(t, both)
	got(a.Notes(ctx, first.Content))(t, map[string]string{})
	refused(b.Publish(ctx, Publication{Transfer: first.ID, Stake: third.Stake}))(t, nil)
	counted(a.Stakes(ctx, first.ID))(t, 0)
}

func TestAServerThatWasAwayPublishesNothingOverANewerVersion(t *testing.T) {
	a, b := twoServers(t)
	ctx, began := t.Context(), now().Add(-time.Minute)
	plain, small, other := newUpload("o", 0), newUpload("o", 0), newUpload("o", 0)
	plain.Resumable, small.Created, other.Created, other.Name = false, began, began, "other"
	refused(a.CreateTransfer(ctx, plain, 9))(t, nil)
	must(t, a.member.sql.exec(`UPDATE transfers SET created = $1`, millis(began)))
	must(t, a.AddPending(ctx, []string{small.Content, other.Content}))
	lapse(t, a, time.Second)
	a.member.heard = began
	newer := store(t, b, "f", time.Time{})
	for range 2 { // before its next heartbeat, and after
		refused(a.Publish(ctx, Publication{Transfer: plain.ID}))(t, ErrFenced)
		refused(a.PublishPending(ctx, small, blockhash.Value{}))(t, ErrFenced)
		must(t, a.member.beat())
	}
	got(a.Newest(ctx, "f"))(t, newer)
	refused(a.PublishPending(ctx, other, blockhash.Value{}))(t, nil)
}

func TestNewsOfAnEventReachesOtherServers(t *testing.T) {
	a, b := twoServers(t)
	news := b.NextEvent()
	store(t, a, "f", time.Time{})
	select {
	case <-news:
	case <-time.After(45 * time.Second):
		t.Error("the other server heard nothing")
	}
}

func TestCatalogOutlivesACrashOfPostgres(t *testing.T) {
	t.Parallel()
	server := pgtest.NewServer(t)
	url := server.NewDatabase(t)
	c := opener(func() (*Catalog, error) { return OpenPostgres(t.Context(), url+"&synchronous_commit=off") }).must(t)
	f := store(t, c, "f", time.Time{})
	server.Crash()
	if err := c.SetSetting(t.Context(), "a", "b"); err == nil {
		t.Error("a change succeeded without a database")
	}
	server.Start(t)
	for range postgresConnections { // each may be found broken once
		_ = c.SetSetting(t.Context(), "a", "b")
	}
	got(c.File(t.Context(), f.ID))(t, f)
	got(c.Setting(t.Context(), "a"))(t, "b")
}

func TestOpeningPostgresSaysWhatIsWrong(t *testing.T) {
	t.Parallel()
	url := strings.Replace(pgtest.NewDatabase(t), "@", ":hunter2@", 1)
	for address, want := range map[string]string{
		strings.Replace(url, "/haul_", "/other_", 1):   "create it",
		strings.Replace(url, "//haul", "//someone", 1): "check the user",
		strings.Replace(url, "hunter2", "hunter2%", 1): "percent-encoded",
		"host=127.0.0.1 password=hunter2":              "postgres://USER",
	} {
		if _, err := OpenPostgres(t.Context(), address); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want it to say %q, and not the password", err, want)
		}
	}
}
