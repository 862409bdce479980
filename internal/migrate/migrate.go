// Package migrate copies an installation from SQLite and disk to PostgreSQL and S3. It only reads the source.
//
// Its order of writes lets it be killed at any point:
//
//  1. The migration is recorded in the database, and then a marker is put in the bucket. A server refuses
//     a bucket with content that its catalog does not know, so none starts on the target from here on.
//  2. Each content is recorded before any of it is in the bucket, so that it can be found and deleted if the
//     source removes it. Its parts are recorded as they become durable. It is done once it has been read back.
//  3. One transaction copies the catalog, drops those records and lists the marker as trash.
package migrate

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/storage"
)

// ErrDamaged says that content was reported as damaged, and that the catalog was therefore not copied.
var ErrDamaged = errors.New("the source has damaged content")

// A Disk is the storage that content comes from.
type Disk interface {
	storage.Backend
	storage.Peeker
}

// A Bucket is the storage that content goes to. Its String is the place that it stands for.
type Bucket interface {
	storage.Backend
	storage.Lister
	fmt.Stringer
}

// Ends are what a migration copies from and to.
type Ends struct {
	Source, Target *catalog.Catalog
	// Disk is nil if the source's content is in the Bucket already.
	Disk   Disk
	Bucket Bucket
	// StorageSetting names the setting that binds a catalog to its storage.
	StorageSetting string
}

// Options say how to migrate. The functions may be nil, and are called one at a time.
type Options struct {
	// ContentOnly copies only the content of files, which a server may be changing meanwhile.
	ContentOnly bool
	// AllowDamaged carries damaged files over, marked as such, and unfinished uploads without their damaged blocks.
	AllowDamaged bool

	Report   func(Damage)
	Progress func(Progress)
}

// A Damage is a file or an unfinished upload whose bytes in the source are not what was stored.
type Damage struct {
	// Kind is check.KindMissing, KindDamaged or KindUpload.
	Kind    string `json:"kind"`
	Name    string `json:"name"`
	Version int64  `json:"version,omitempty"`
	// ID is that of the file or the transfer.
	ID string `json:"id"`
}

// Progress counts a file's byte as half done when it is sent, and as done when it has been read back.
type Progress struct {
	Done, Total int64
	// Fresh is the part of Done that no earlier run did.
	Fresh int64
}

// The values of Summary.State.
const (
	StateMigrated = "migrated"
	StateContent  = "content_copied"
	StateAlready  = "already_migrated"
)

// A Summary says what a run did.
type Summary struct {
	State string `json:"state"`
	// Files counts every version, and Bytes their sizes. Uploads are unfinished, and had bytes to carry over.
	Files   int64 `json:"files"`
	Bytes   int64 `json:"bytes"`
	Uploads int64 `json:"uploads"`
	// Transferred is what this run sent to the bucket.
	Transferred int64 `json:"bytes_transferred"`
	Damaged     int64 `json:"damaged"`
}

type migration struct {
	Ends
	Options

	mu       sync.Mutex
	sum      Summary
	progress Progress // in half bytes
}

// Run migrates, or goes on where an earlier run stopped. The caller has found that the migration is not Finished,
// holds the target's migration lock and, unless only content is copied, keeps servers away from the source.
func Run(ctx context.Context, ends Ends, options Options) (Summary, error) {
	m := &migration{Ends: ends, Options: options}
	err := m.run(ctx)
	return m.sum, err
}

func (m *migration) run(ctx context.Context) error {
	if faults, err := m.Source.Integrity(ctx); err != nil {
		return fmt.Errorf("check the source's catalog: %w", err)
	} else if len(faults) > 0 {
		return fmt.Errorf("the source's catalog is damaged: %s; restore it from a backup", strings.Join(faults[:min(len(faults), 3)], "; "))
	}
	record, err := m.claim(ctx)
	if err == nil && m.Disk != nil {
		err = m.copyContent(ctx)
	}
	if err == nil {
		m.sum.Files, m.sum.Bytes, _, err = m.Source.Totals(ctx)
	}
	switch {
	case err != nil:
		return err
	case m.sum.Damaged > 0 && !m.AllowDamaged:
		return ErrDamaged
	case m.ContentOnly:
		m.sum.State = StateContent
		return nil
	}
	if err := m.handOver(ctx, record); err != nil {
		return err
	}
	m.sum.State = StateMigrated
	return nil
}

func (m *migration) handOver(ctx context.Context, record catalog.Migration) error {
	origin, err := originOf(ctx, m.Source)
	if err != nil {
		return err
	}
	err = m.Target.CopyFrom(ctx, m.Source, catalog.Handover{
		Settings: map[string]string{m.StorageSetting: m.Bucket.String(), originSetting: origin}, Moved: m.Disk != nil, Trash: record.Marker,
	})
	if err != nil {
		return fmt.Errorf("copy the catalog: %w", err)
	}
	// If either fails, a server's first sweep does it.
	if record.Marker != "" && m.Bucket.Delete(ctx, record.Marker) == nil {
		_ = m.Target.ForgetTrash(ctx, []string{record.Marker})
	}
	return nil
}

// advance notes half bytes of progress, of which fresh are this run's work.
func (m *migration) advance(halves, fresh int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	p := &m.progress
	p.Done, p.Fresh = p.Done+halves, p.Fresh+fresh
	if m.Progress != nil {
		m.Progress(Progress{Done: min(p.Done, p.Total) / 2, Total: p.Total / 2, Fresh: p.Fresh / 2})
	}
}

func (m *migration) report(d Damage) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.sum.Damaged++; m.Report != nil {
		m.Report(d)
	}
}
