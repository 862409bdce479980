package catalog

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/pgtest"
)

// An opener opens one database, each time anew.
type opener func() (*Catalog, error)

func (open opener) must(t *testing.T) *Catalog {
	t.Helper()
	c, err := open()
	if err == nil {
		t.Cleanup(func() { must(t, c.Close()) })
		err = c.Join()
	}
	must(t, err)
	return c
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func sqliteAt(t *testing.T, path string) opener {
	return func() (*Catalog, error) { return Open(t.Context(), path) }
}

func newPostgres(t *testing.T) opener {
	url := pgtest.NewDatabase(t)
	return func() (*Catalog, error) { return OpenPostgres(t.Context(), url) }
}

// onBoth runs a test on an empty database of each kind.
func onBoth(t *testing.T, test func(*testing.T, *Catalog, opener)) {
	t.Parallel()
	t.Run("sqlite", func(t *testing.T) {
		open := sqliteAt(t, filepath.Join(t.TempDir(), "catalog.db"))
		test(t, open.must(t), open)
	})
	t.Run("postgres", func(t *testing.T) {
		open := newPostgres(t)
		test(t, open.must(t), open)
	})
}

func store(t *testing.T, c *Catalog, name string, mtime time.Time) File {
	t.Helper()
	up, err := c.CreateTransfer(t.Context(), Transfer{ID: NewID(), Direction: control.Upload, Name: name, Content: NewID(), MTime: mtime}, 10)
	if err != nil {
		t.Fatal(err)
	}
	f, err := c.Publish(t.Context(), Publication{Transfer: up.ID, Digest: blockhash.Sum(nil, 0, 0)})
	if err != nil {
		t.Fatal(err)
	}
	return f
}

// The driver ignores keys that it does not know, so only reading them back shows that they took.
func TestPragmas(t *testing.T) {
	path := filepath.Join(t.TempDir(), "50% a?b#c=d&e.db")
	c := sqliteAt(t, path).must(t)
	for pragma, want := range map[string]string{"journal_mode": "wal", "synchronous": "2", "busy_timeout": "30000", "fullfsync": "1"} {
		var got string
		err := c.write(t.Context(), func(q querier) (err error) {
			got, err = one(q, column[string], "PRAGMA "+pragma)
			return err
		})
		if err != nil || got != want {
			t.Errorf("%s = %q, %v; want %q", pragma, got, err, want)
		}
	}
	if got, err := one(c.reader(t.Context()), column[string], `SELECT file FROM pragma_database_list`); filepath.Base(got) != filepath.Base(path) {
		t.Errorf("the database is at %q, %v; want %q", got, err, path)
	}
}

func TestNewerSchemaIsRefused(t *testing.T) {
	onBoth(t, func(t *testing.T, c *Catalog, open opener) {
		err := c.write(t.Context(), func(q querier) error {
			return q.exec(`INSERT INTO schema_versions (version_id, is_applied) VALUES (9999, TRUE)`)
		})
		if err != nil {
			t.Fatal(err)
		}
		if _, err := open(); err == nil || !strings.Contains(err.Error(), "newer Haul") {
			t.Fatalf("Open: %v, want it to ask for a newer Haul", err)
		}
	})
}

func TestFailedChangeUndoesOnlyItself(t *testing.T) {
	onBoth(t, func(t *testing.T, c *Catalog, _ opener) {
		failure := errors.New("on purpose")
		var want []string
		var writers sync.WaitGroup
		for i := range 200 {
			key, result := fmt.Sprintf("%03d", i), failure
			if i%2 == 0 {
				want, result = append(want, key), nil
			}
			writers.Go(func() {
				err := c.write(t.Context(), func(q querier) error {
					return errors.Join(q.exec(`INSERT INTO trash (content) VALUES ($1)`, key), result)
				})
				if !errors.Is(err, result) {
					t.Errorf("write %s: %v, want %v", key, err, result)
				}
			})
		}
		writers.Wait()
		if got, err := c.Trash(t.Context(), "", 1000); !slices.Equal(got, want) {
			t.Fatalf("kept %v, %v; want the even keys", got, err)
		}
	})
}

func TestListing(t *testing.T) {
	onBoth(t, func(t *testing.T, c *Catalog, _ opener) {
		for _, name := range []string{"a", "a%", "a/1", "a/1", "a/2", "a/\U0010ffffz", "a0", "a_", "A/1", "gone"} {
			store(t, c, name, time.Time{})
		}
		if _, err := c.RemoveName(t.Context(), "gone", ""); err != nil {
			t.Fatal(err)
		}
		for prefix, want := range map[string]string{
			"":   "A/1@1 a@1 a%@1 a/1@2 a/2@1 a/\U0010ffffz@1 a0@1 a_@1",
			"a/": "a/1@2 a/2@1 a/\U0010ffffz@1",
			"a%": "a%@1",
			"a_": "a_@1",
			"g":  "",
		} {
			var got []string
			for after := ""; ; {
				page, err := c.Files(t.Context(), prefix, after, 2)
				if err != nil {
					t.Fatal(err)
				} else if len(page) == 0 {
					break
				}
				for _, f := range page {
					got, after = append(got, fmt.Sprintf("%s@%d", f.Name, f.Version)), f.Name
				}
			}
			if strings.Join(got, " ") != want {
				t.Errorf("prefix %q lists %q, want %q", prefix, got, want)
			}
		}
	})
}

func TestResolvePrefersTheExactSpelling(t *testing.T) {
	onBoth(t, func(t *testing.T, c *Catalog, _ opener) {
		const composed, decomposed = "caf\u00e9", "cafe\u0301"
		resolve := func(name string, want File) {
			t.Helper()
			if got, err := c.Resolve(t.Context(), name); got != want {
				t.Fatalf("Resolve(%+q) = %+v, %v; want %+v", name, got, err, want)
			}
		}
		first := store(t, c, decomposed, time.Time{})
		resolve(composed, first)
		second := store(t, c, composed, time.Time{})
		resolve(composed, second)
		resolve(decomposed, first)
		if _, err := c.RemoveFile(t.Context(), first.ID, ""); err != nil {
			t.Fatal(err)
		}
		resolve(decomposed, second)
	})
}

func TestMTimeSurvivesInAnyYear(t *testing.T) {
	onBoth(t, func(t *testing.T, c *Catalog, _ opener) {
		for _, mtime := range []time.Time{time.Unix(0, 0), time.Unix(-1, 999), time.Date(1601, 1, 1, 0, 0, 0, 1, time.UTC), time.Date(9999, 1, 1, 0, 0, 0, 7, time.UTC)} {
			if got, err := c.File(t.Context(), store(t, c, "f", mtime).ID); !got.MTime.Equal(mtime) {
				t.Errorf("stored %v, read %v, %v", mtime, got.MTime, err)
			}
		}
	})
}
