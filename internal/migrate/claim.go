package migrate

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/storage"
)

// originSetting holds, in a migrated catalog, the source's identity and the number of its last event.
const originSetting = "migrated from"

var errOccupied = fmt.Errorf("%w, and is untouched; name an empty one with --database", catalog.ErrOccupied)

func originOf(ctx context.Context, source *catalog.Catalog) (string, error) {
	identity, err := source.Identity(ctx)
	if err != nil {
		return "", err
	}
	_, newest, err := source.EventSpan(ctx)
	return fmt.Sprint(identity, " ", newest), err
}

// Finished reports whether the source has been migrated to the target. It fails if the target holds any other installation.
func Finished(ctx context.Context, ends Ends) (bool, error) {
	if err := ends.Target.ExpectVacant(ctx); !errors.Is(err, catalog.ErrOccupied) {
		return false, err
	}
	origin, originErr := originOf(ctx, ends.Source)
	recorded, recordErr := ends.Target.Setting(ctx, originSetting)
	place, placeErr := ends.Target.Setting(ctx, ends.StorageSetting)
	identity, _, _ := strings.Cut(origin, " ")
	switch err := errors.Join(originErr, recordErr, placeErr); {
	case err != nil:
		return false, err
	case !strings.HasPrefix(recorded, identity+" "):
		return false, errOccupied
	case place != ends.Bucket.String():
		return false, fmt.Errorf("this installation was already migrated to that database, with its files in %s, not in %s", place, ends.Bucket)
	case recorded != origin:
		return false, errors.New("this installation was already migrated to that database, but the data folder has been used since, " +
			"and the two cannot be merged; to migrate it again, name an empty database and an empty prefix")
	}
	return true, nil
}

// claim makes the database and the bucket this migration's, unless either is another's.
func (m *migration) claim(ctx context.Context) (catalog.Migration, error) {
	identity, err := m.Source.Identity(ctx)
	if err != nil {
		return catalog.Migration{}, err
	}
	record, err := m.Target.Migration(ctx)
	begun := err == nil
	switch {
	case !begun && !errors.Is(err, catalog.ErrNotFound):
		return record, err
	case begun && record.Source != identity:
		return record, errors.New("the database holds the unfinished migration of another installation; name that one's --data, or an empty --database")
	case begun && record.Storage != m.Bucket.String():
		return record, fmt.Errorf("this migration was begun with --storage %s; go on with that, or start anew with an empty --database", record.Storage)
	case m.Disk == nil:
		return record, m.expectContent(ctx)
	case begun:
		if marked, err := m.holds(ctx, record.Marker, 1); marked || err != nil {
			return record, err
		}
	}
	// Without the marker nothing was copied yet, or the prefix has been emptied since.
	record = catalog.Migration{Source: identity, Storage: m.Bucket.String(), Marker: "migration" + catalog.NewID()}
	if err := m.expectOnly(ctx, record.Marker); err != nil {
		return record, err
	}
	if err := m.Target.BeginMigration(ctx, record); err != nil {
		return record, err
	}
	if err := m.mark(ctx, record.Marker); err != nil {
		return record, fmt.Errorf("mark %s: %w", m.Bucket, err)
	}
	if err := m.expectOnly(ctx, record.Marker); err != nil { // another may have found it empty too
		return record, errors.Join(err, m.Bucket.Delete(ctx, record.Marker))
	}
	return record, nil
}

func (m *migration) expectOnly(ctx context.Context, marker string) error {
	return m.Bucket.List(ctx, func(key string) error {
		if key == marker {
			return nil
		}
		return fmt.Errorf("%s holds the files of another installation or migration, which are untouched; name an empty prefix with --storage", m.Bucket)
	})
}

// expectContent refuses a bucket that has only the name of the source's, as one on another service may.
func (m *migration) expectContent(ctx context.Context) error {
	f, err := m.Source.SampleFile(ctx)
	if errors.Is(err, catalog.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	if found, err := m.holds(ctx, f.Content, f.Size); found || err != nil {
		return err
	}
	return fmt.Errorf("%s lacks the content of %q; give the same --s3-endpoint as to the server, or run haul check", m.Bucket, f.Name)
}

func (m *migration) holds(ctx context.Context, key string, size int64) (bool, error) {
	object, err := m.Bucket.Open(ctx, key, size)
	if err == nil {
		defer object.Close()
		_, err = object.ReadAt(make([]byte, 1), 0)
	}
	if errors.Is(err, storage.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

func (m *migration) mark(ctx context.Context, key string) error {
	const text = "haul migrate is filling this prefix, and deletes this object when it has finished.\n"
	upload, err := m.Bucket.Stage(ctx, storage.Spec{Key: key, New: true, Size: int64(len(text))})
	if err != nil {
		return err
	}
	defer upload.Close()
	if err := upload.WriteAt(ctx, []byte(text), 0); err != nil {
		return err
	}
	return upload.Finish(ctx, int64(len(text)))
}
