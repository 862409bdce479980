// Package check compares a catalog with its storage. It deletes nothing,
// and may run beside a server: what changes meanwhile is not taken for damage.
package check

import (
	"context"
	"errors"
	"fmt"
	"io"
	"syscall"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/storage"
)

const pageSize = 256

// The kinds of Finding. All but an orphan are damage.
const (
	KindCatalog = "catalog" // the database's structure, or a file's block values
	KindMissing = "missing" // a file's content is not in storage
	KindDamaged = "damaged" // ranges of a file differ from what was stored
	KindUpload  = "upload"  // ranges of an unfinished upload that are on record as durable do
	KindOrphan  = "orphan"  // storage has a key that the catalog does not know
)

// A Finding is something that is not as it should be.
type Finding struct {
	Kind    string `json:"kind"`
	Name    string `json:"name,omitempty"`
	Version int64  `json:"version,omitempty"`
	// ID is that of the file or the transfer.
	ID     string     `json:"id,omitempty"`
	Key    string     `json:"key,omitempty"`
	Ranges ranges.Set `json:"ranges,omitzero"`
	Detail string     `json:"detail,omitempty"`
}

// A Summary counts what a check looked at and found.
type Summary struct {
	Files   int64 `json:"files"`
	Uploads int64 `json:"uploads"`
	Bytes   int64 `json:"bytes"`
	Damage  int64 `json:"damage"`
	Orphans int64 `json:"orphans"`
}

type checker struct {
	catalog *catalog.Catalog
	storage storage.Backend
	report  func(Finding)
	Summary
}

// Run hashes all content again, and passes each finding to report. It marks damaged
// content in the catalog, so that uploading the same bytes again replaces it.
func Run(ctx context.Context, cat *catalog.Catalog, backend storage.Backend, report func(Finding)) (Summary, error) {
	c := &checker{catalog: cat, storage: backend, report: report}
	faults, err := cat.Integrity(ctx)
	if err != nil {
		faults = append(faults, err.Error())
	}
	for _, fault := range faults {
		c.found(Finding{Kind: KindCatalog, Detail: fault})
	}
	if len(faults) > 0 { // nothing that it says of files can be believed
		return c.Summary, context.Cause(ctx)
	}
	for _, step := range []func(context.Context) error{c.files, c.uploads, c.orphans} {
		if err := step(ctx); err != nil {
			return c.Summary, err
		}
	}
	return c.Summary, nil
}

func (c *checker) found(f Finding) {
	if f.Kind == KindOrphan {
		c.Orphans++
	} else {
		c.Damage++
	}
	c.report(f)
}

func (c *checker) files(ctx context.Context) error {
	var last catalog.File
	var verdict *Finding // on last's content, which several files may share
	for {
		page, err := c.catalog.FilesByContent(ctx, last, pageSize)
		if err != nil || len(page) == 0 {
			return err
		}
		for _, f := range page {
			if f.Gone() {
				last.ID, last.Content, last.Name = f.ID, f.Content, ""
				continue
			}
			if f.Content != last.Content || last.Name == "" {
				if verdict, err = c.content(ctx, f); err != nil {
					return fmt.Errorf("check %q: %w", f.Name, err)
				}
			}
			last = f
			c.Files++
			if err := c.blame(ctx, f, verdict); err != nil {
				return err
			}
		}
	}
}

// blame reports a verdict on a file's content, unless the file was removed or repaired while it was being read.
func (c *checker) blame(ctx context.Context, f catalog.File, verdict *Finding) error {
	if verdict == nil {
		return nil
	}
	now, err := c.catalog.File(ctx, f.ID)
	if errors.Is(err, catalog.ErrNotFound) || err == nil && (now.Gone() || now.Content != f.Content) {
		return nil
	} else if err != nil {
		return err
	}
	finding := *verdict
	finding.Name, finding.Version, finding.ID, finding.Key = f.Name, f.Version, f.ID, f.Content
	c.found(finding)
	return c.catalog.MarkDamaged(ctx, f.Content)
}

// content returns what is wrong with a file's content, or nil.
func (c *checker) content(ctx context.Context, f catalog.File) (*Finding, error) {
	missing := &Finding{Kind: KindMissing, Ranges: ranges.Span(0, f.Size)}
	object, err := c.storage.Open(ctx, f.Content, f.Size)
	if errors.Is(err, storage.ErrNotFound) {
		return missing, nil
	} else if err != nil {
		return nil, err
	}
	defer object.Close()
	if _, err := object.ReadAt(make([]byte, min(f.Size, 1)), 0); errors.Is(err, storage.ErrNotFound) {
		return missing, nil
	}

	recorded := blockhash.NewTree(f.Size)
	var wrong []ranges.Range
	for group := range blockhash.GroupCount(f.Size) {
		first := group * blockhash.GroupBlocks
		values, err := c.catalog.BlockValues(ctx, f.Content, first, blockhash.GroupLen(group, f.Size))
		if err != nil {
			return nil, err
		} else if blockhash.Count(f.Size) == 1 {
			values[0], _ = blockhash.Parse(f.BLAKE3) // a malformed one shows below
		}
		for i, want := range values {
			recorded.Set(first+int64(i), want)
		}
		if wrong, err = c.compare(ctx, wrong, object, f.Size, first, values, ranges.Span(0, f.Size)); err != nil {
			return nil, err
		}
	}
	groups := make([]blockhash.Value, blockhash.GroupCount(f.Size))
	for i := range groups {
		groups[i] = recorded.Group(int64(i))
	}
	folded, err := c.catalog.GroupValues(ctx, f.Content, 0, int64(len(groups)-1))
	switch {
	case err != nil:
		return nil, err
	case blockhash.Digest(groups).String() != f.BLAKE3 || blockhash.Digest(append(folded, groups[len(folded)])).String() != f.BLAKE3:
		return &Finding{Kind: KindCatalog, Ranges: ranges.Of(wrong...), Detail: "the recorded block values do not make the file's digest"}, nil
	case len(wrong) > 0:
		return &Finding{Kind: KindDamaged, Ranges: ranges.Of(wrong...)}, nil
	}
	return nil, nil //nolint:nilnil // nothing is wrong
}

// compare adds to wrong the blocks from first on that lie in present and do not have their values.
func (c *checker) compare(ctx context.Context, wrong []ranges.Range, object storage.Object, size, first int64, values []blockhash.Value, present ranges.Set) ([]ranges.Range, error) {
	for i, want := range values {
		index := first + int64(i)
		block := blockhash.Range(index, size)
		if !present.Contains(block) || block.Len() == 0 {
			continue
		}
		got, err := blockhash.SumFrom(object, index, size)
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		} else if err != nil && !isUnreadable(err) {
			return nil, err
		}
		if c.Bytes += block.Len(); err != nil || got != want {
			wrong = append(wrong, block)
		}
	}
	return wrong, nil
}

// isUnreadable tells bytes that are lost from storage that is only out of reach.
func isUnreadable(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, storage.ErrNotFound) || errors.Is(err, syscall.EIO)
}

func (c *checker) eachUpload(ctx context.Context, visit func(catalog.Transfer) error) error {
	for after := ""; ; {
		page, _, err := c.catalog.Transfers(ctx, "", after, pageSize)
		if err != nil || len(page) == 0 {
			return err
		}
		for _, t := range page {
			if after = t.ID; t.Direction == control.Upload {
				if err := visit(t); err != nil {
					return err
				}
			}
		}
	}
}

// uploads checks the whole durable blocks of unfinished uploads, where the backend can read them.
func (c *checker) uploads(ctx context.Context) error {
	peeker, ok := c.storage.(storage.Peeker)
	if !ok {
		return nil
	}
	return c.eachUpload(ctx, func(t catalog.Transfer) error {
		c.Uploads++
		wrong, err := c.upload(ctx, peeker, t)
		if err != nil || wrong.Empty() {
			return err
		}
		if now, err := c.catalog.Transfer(ctx, t.ID); err == nil && !now.Finished && now.Updated.Equal(t.Updated) {
			c.found(Finding{Kind: KindUpload, Name: t.Name, ID: t.ID, Key: t.Content, Ranges: wrong})
		}
		return nil
	})
}

func (c *checker) upload(ctx context.Context, peeker storage.Peeker, t catalog.Transfer) (ranges.Set, error) {
	object, err := peeker.Peek(ctx, t.Content)
	if errors.Is(err, storage.ErrNotFound) {
		return t.Ranges, nil
	} else if err != nil {
		return ranges.Set{}, err
	}
	defer object.Close()
	var wrong []ranges.Range
	for first := int64(0); first*blockhash.Size < t.Ranges.End(); first += blockhash.GroupBlocks {
		values, err := c.catalog.BlockValues(ctx, t.Content, first, blockhash.GroupBlocks)
		if err == nil {
			wrong, err = c.compare(ctx, wrong, object, t.Size, first, values, t.Ranges)
		}
		if err != nil {
			return ranges.Set{}, err
		}
	}
	return ranges.Of(wrong...), nil
}

// orphans lists storage first and asks the catalog afterwards, since a key is on record before it is in storage.
func (c *checker) orphans(ctx context.Context) error {
	lister, ok := c.storage.(storage.Lister)
	if !ok {
		return nil
	}
	unknown := map[string]bool{}
	err := lister.List(ctx, func(key string) error {
		known, err := c.catalog.Accounts(ctx, key)
		if !known {
			unknown[key] = true
		}
		return err
	})
	if err == nil {
		err = c.eachUpload(ctx, func(t catalog.Transfer) error {
			delete(unknown, t.Content)
			return nil
		})
	}
	if err != nil || len(unknown) == 0 {
		return err
	}
	// What is still there in a second listing, and still unknown, was neither being committed nor being deleted.
	return lister.List(ctx, func(key string) error {
		if !unknown[key] {
			return nil
		}
		delete(unknown, key)
		known, err := c.catalog.Accounts(ctx, key)
		if err == nil && !known {
			c.found(Finding{Kind: KindOrphan, Key: key})
		}
		return err
	})
}
