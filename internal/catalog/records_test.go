package catalog

import (
	"errors"
	"maps"
	"reflect"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
)

// got ends the test if a call has failed, and otherwise compares its result.
func got[T any](result T, err error) func(t *testing.T, want T) {
	return func(t *testing.T, want T) {
		t.Helper()
		if err != nil || !reflect.DeepEqual(result, want) {
			t.Fatalf("got %+v, %v; want %+v", result, err, want)
		}
	}
}

func counted[T any](list []T, err error) func(t *testing.T, want int) { return got(len(list), err) }

func refused[T any](_ T, err error) func(t *testing.T, want error) {
	return func(t *testing.T, want error) {
		t.Helper()
		if !errors.Is(err, want) {
			t.Fatalf("got the error %v, want %v", err, want)
		}
	}
}

func newToken(t *testing.T, c *Catalog, quota int64) Credential {
	t.Helper()
	id := NewID()
	cr := Credential{ID: id, Account: id, Kind: control.KindToken, SecretHash: NewID(), Scopes: []string{"read", "write"}, Quota: quota, Created: now()}
	must(t, c.SaveCredential(t.Context(), cr, 0))
	return cr
}

func newUpload(owner string, size int64) Transfer {
	return Transfer{ID: NewID(), Direction: control.Upload, Owner: owner, Account: owner, Name: "f", Size: size, Content: NewID(), Resumable: true}
}

func TestUploadFromStartToTrash(t *testing.T) {
	onBoth(t, func(t *testing.T, c *Catalog, _ opener) {
		const size = 5 << 40
		ctx, owner, later := t.Context(), newToken(t, c, size).ID, now().Add(time.Hour)
		up, err := c.CreateTransfer(ctx, newUpload(owner, size), 1)
		must(t, err)
		refused(c.CreateTransfer(ctx, newUpload(owner, 0), 1))(t, ErrTooMany)
		value, done := blockhash.Sum([]byte("x"), 0, size), ranges.Span(size-blockhash.Size, size)
		got(c.Checkpoint(ctx, up, Checkpoint{done, map[int64]blockhash.Value{257: value}, map[string]string{"a": "1", "b": "2"}}))(t, done)
		got(c.Checkpoint(ctx, up, Checkpoint{Ranges: done, Notes: map[string]string{"a": "", "b": "3"}}))(t, done)
		got(c.Notes(ctx, up.Content))(t, map[string]string{"b": "3"})
		got(c.BlockValues(ctx, up.Content, 255, 3))(t, []blockhash.Value{{}, {}, value})
		got(c.GroupValues(ctx, up.Content, 0, 2))(t, []blockhash.Value{{}, {}})
		up.Ranges, up.Keep, up.Executable = done, 1, true
		must(t, c.ReviseUpload(ctx, up))
		counted(c.Resumable(ctx, up))(t, 1)
		counted(c.Uploads(ctx, "f", 9))(t, 1)
		counted(c.ChangedTransfers(ctx, up.Created, 9))(t, 1)
		counted(c.IdleTransfers(ctx, later, later, "", 9))(t, 1)
		counted(c.IdleTransfers(ctx, up.Created, later, "", 9))(t, 0)
		for _, of := range []string{owner, ""} {
			list, _, err := c.Transfers(ctx, of, "", 9)
			counted(list, err)(t, 1)
			got(list[0].Ranges, nil)(t, done)
		}
		refused(0, c.DeleteIdleTransfer(ctx, up.ID, up.Created.Add(-time.Second)))(t, ErrNotFound)

		older := store(t, c, "f", time.Time{})
		f, err := c.Publish(ctx, Publication{Transfer: up.ID, Size: size, Digest: value})
		got([]any{f.Version, f.Executable}, err)(t, []any{int64(2), true})
		refused(c.Publish(ctx, Publication{Transfer: up.ID, Size: size, Digest: value}))(t, ErrNotFound)
		got(c.Versions(ctx, "", "", 0, 9))(t, []File{f})
		got(c.Version(ctx, "f", 2))(t, f)
		got(c.FileWithContent(ctx, f.Content))(t, f)
		got(c.SampleFile(ctx))(t, f)
		counted(c.FilesByContent(ctx, File{}, 9))(t, 2)
		files, bytes, transfers, err := c.Totals(ctx)
		got([]int64{files, bytes, transfers}, err)(t, []int64{1, size, 0})
		got(c.ForgetFinished(ctx, later, 9))(t, int64(2))

		counted(c.RemoveName(ctx, "f", owner))(t, 1)
		gone, err := c.GoneFiles(ctx, later, "", 9)
		counted(gone, err)(t, 2)
		must(t, c.PurgeFiles(ctx, gone))
		got(c.Accounts(ctx, older.Content))(t, true)
		counted(c.Trash(ctx, "", 9))(t, 2)
		must(t, c.ForgetTrash(ctx, []string{older.Content, f.Content}))
		got(c.Accounts(ctx, older.Content))(t, false)
		counted(c.Events(ctx, 0, 9))(t, 4)
		got(c.ForgetEvents(ctx, later, 9))(t, int64(3))
		oldest, newest, err := c.EventSpan(ctx)
		got([]int64{oldest, newest}, err)(t, []int64{3, 4})
	})
}

func TestLinksTicketsAndTallies(t *testing.T) {
	onBoth(t, func(t *testing.T, c *Catalog, _ opener) {
		ctx, token, later := t.Context(), newToken(t, c, 0), now().Add(time.Hour)
		link := Credential{ID: "link", Account: token.ID, Kind: control.KindShare, SecretHash: "s", Scopes: []string{"read"}, MaxDownloads: 2, Created: now(), Expires: later}
		must(t, c.SaveCredential(ctx, link, 9))
		got(c.Tokens(ctx, "", 9))(t, []Credential{token})
		got(c.Links(ctx, "", "", 9))(t, []Credential{link})
		must(t, c.SaveTicket(ctx, "ticket", link.ID, later, 1))
		refused(0, c.SaveTicket(ctx, "another", link.ID, later, 1))(t, ErrTooMany)
		got(c.RedeemTicket(ctx, "ticket"))(t, link)
		refused(c.RedeemTicket(ctx, "ticket"))(t, ErrNotFound)
		must(t, c.ReviseTally(ctx, link.ID, "file", func(t *Tally) error { t.Downloads, t.State = 1, []byte("{}"); return nil }))
		got(c.Tally(ctx, link.ID, "file"))(t, Tally{Downloads: 1, State: []byte("{}")})
		link.Downloads = 1
		got(c.CredentialBySecret(ctx, "s"))(t, link)
		counted(c.Revoke(ctx, token.ID))(t, 2)
		counted(c.Revoked(ctx, token.Created.Add(-time.Second)))(t, 2)
		got(c.ForgetCredentials(ctx, later, 9))(t, int64(2))
	})
}

func TestPendingContentIsPublishedOrTrashedAndNeverBoth(t *testing.T) {
	onBoth(t, func(t *testing.T, c *Catalog, _ opener) {
		ctx, kept, late, digest := t.Context(), newUpload("o", 1), newUpload("o", 1), blockhash.Sum([]byte("x"), 0, 1)
		must(t, c.AddPending(ctx, []string{kept.Content, late.Content}))
		counted(c.Trash(ctx, "", 9))(t, 0)
		refused(c.PublishPending(ctx, kept, digest))(t, nil)
		must(t, errors.Join(c.DropPending(ctx, kept.Content), c.ExpirePending(ctx, now().Add(time.Second))))
		refused(c.PublishPending(ctx, late, digest))(t, ErrTooLate)
		got(c.Trash(ctx, "", 9))(t, []string{late.Content})
	})
}

func TestTextThatNoRowCanHoldIsNotFound(t *testing.T) {
	onBoth(t, func(t *testing.T, c *Catalog, _ opener) {
		for _, id := range []string{"a\x00b", "\xff", "'; DROP TABLE files; --"} {
			refused(c.File(t.Context(), id))(t, ErrNotFound)
			refused(c.RemoveFile(t.Context(), id, ""))(t, ErrNotFound)
			counted(c.Files(t.Context(), id, id, 9))(t, 0)
		}
	})
}

// Two catalogs on one database stand for two servers.
func TestQuotasVersionsAndEventsHoldAmongWriters(t *testing.T) {
	onBoth(t, func(t *testing.T, c *Catalog, open opener) {
		const allowed = 40
		ctx, owner := t.Context(), newToken(t, c, allowed).ID
		var over atomic.Int64
		var writers sync.WaitGroup
		for _, c := range []*Catalog{c, open.must(t)} {
			for range allowed {
				writers.Go(func() {
					up, err := c.CreateTransfer(ctx, newUpload(owner, 1), 1000)
					if _, full := errors.AsType[*QuotaError](err); full {
						over.Add(1)
					} else if _, failure := c.Publish(ctx, Publication{Transfer: up.ID, Size: 1}); errors.Join(err, failure) != nil {
						t.Error(err, failure)
					}
				})
			}
		}
		writers.Wait()
		events, err := c.Events(ctx, 0, 1000)
		versions, want := map[int64]int64{}, map[int64]int64{}
		for _, e := range events {
			versions[e.Number] = e.File.Version
		}
		for n := range int64(allowed) {
			want[n+1] = n + 1
		}
		if err != nil || over.Load() != allowed || !maps.Equal(versions, want) {
			t.Errorf("%d were refused, and the events have the versions %v, %v; want %d, and one for each number", over.Load(), versions, err, allowed)
		}
	})
}
