package catalog

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func copyEnds(t *testing.T) (source, target *Catalog) {
	t.Helper()
	t.Parallel()
	return sqliteAt(t, filepath.Join(t.TempDir(), "catalog.db")).must(t), newPostgres(t).must(t)
}

// fillTables adds a row to each table that is copied, with a value in every column.
func fillTables(t *testing.T, source, target *Catalog) {
	t.Helper()
	conn, err := target.shared.pool.Conn(t.Context())
	must(t, err)
	defer conn.Close()
	samples := map[string]string{"text": `'é'`, "bigint": `-9007199254740993`, "boolean": `TRUE`, "bytea": `x'00ff'`}
	for _, name := range copiedTables {
		described, err := describeTable(t.Context(), conn, name)
		must(t, err)
		var values []string
		for i, kind := range described.types {
			if samples[kind] == "" {
				t.Fatalf("%s.%s is a %s, which the copy does not know", name, described.columns[i], kind)
			}
			values = append(values, samples[kind])
		}
		must(t, source.write(t.Context(), func(q querier) error {
			return q.exec(`INSERT INTO ` + name + ` VALUES (` + strings.Join(values, ", ") + `)`)
		}))
	}
}

func TestCopyKnowsEveryTable(t *testing.T) {
	source, target := copyEnds(t)
	known := slices.Sorted(slices.Values(slices.Concat(copiedTables, uncopiedTables)))
	for c, query := range map[*Catalog]string{
		source: `SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%'`,
		target: `SELECT tablename::text FROM pg_tables WHERE schemaname = current_schema()`,
	} {
		tables, err := all(c.reader(t.Context()), column[string], query)
		must(t, err)
		if slices.Sort(tables); !slices.Equal(tables, known) {
			t.Errorf("the schema has the tables %q, and the copy knows %q; list each in copiedTables or uncopiedTables", tables, known)
		}
	}
}

func TestCopyCarriesEveryTableAndDropsItsRecord(t *testing.T) {
	source, target := copyEnds(t)
	ctx := t.Context()
	fillTables(t, source, target)
	must(t, source.write(ctx, func(q querier) error {
		return q.exec(`UPDATE credentials SET label = $1, expires = NULL`, "a\x00b\xff")
	}))
	must(t, target.BeginMigration(ctx, Migration{}))
	must(t, target.CopyFrom(ctx, source, Handover{}))
	for _, name := range copiedTables {
		if n, err := one(target.reader(ctx), column[int], `SELECT COUNT(*) FROM `+name); err != nil || n != 1 {
			t.Errorf("%s has %d rows (%v), want 1", name, n, err)
		}
	}
	if cr, err := target.Credential(ctx, "é"); err != nil || cr.Label != "a\uFFFDb\uFFFD" || cr.Quota != -9007199254740993 || !cr.Revoked || !cr.Expires.IsZero() {
		t.Errorf("got the credential %+v (%v)", cr, err)
	}
	if _, err := target.Migration(ctx); !errors.Is(err, ErrNotFound) {
		t.Errorf("asking for the migration gave %v, want that there is none", err)
	}
	if err := target.CopyFrom(ctx, source, Handover{}); !errors.Is(err, ErrOccupied) {
		t.Errorf("a second copy gave %v, want ErrOccupied", err)
	}
}

func TestCopyThatDiffersIsNotCommitted(t *testing.T) {
	source, target := copyEnds(t)
	ctx := t.Context()
	fillTables(t, source, target)
	must(t, target.reader(ctx).exec(`CREATE FUNCTION alter_row() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.size = 1; RETURN NEW; END';
		CREATE TRIGGER altering BEFORE INSERT ON files FOR EACH ROW EXECUTE FUNCTION alter_row()`))
	if err := target.CopyFrom(ctx, source, Handover{}); err == nil || !strings.Contains(err.Error(), "files: its 1 rows differ") {
		t.Errorf("got %v, want that the files differ", err)
	}
	must(t, target.ExpectVacant(ctx))
}

func TestMigrationOfAnotherFormatIsRefused(t *testing.T) {
	_, target := copyEnds(t)
	must(t, target.BeginMigration(t.Context(), Migration{}))
	must(t, target.reader(t.Context()).exec(`UPDATE migration SET format = format + 1`))
	if _, err := target.Migration(t.Context()); err == nil || !strings.Contains(err.Error(), "has format 2") {
		t.Errorf("got %v, want a refusal of the format", err)
	}
}
