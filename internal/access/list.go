package access

import (
	"context"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/names"
)

// maxSearched bounds the names that one page of a search looks at. Its cursor goes on from there.
const maxSearched = 100_000

// A Listing asks for one page of files.
type Listing struct {
	// Prefix starts each name, and Search is somewhere in it, in any letter case.
	Prefix, Search string
	// Versions lists every version, oldest first, and not only the newest.
	Versions bool
	Cursor   string
	Limit    int
}

// CursorAfter returns the cursor of the page that begins after f.
func (l Listing) CursorAfter(f control.File) string {
	if l.Versions {
		return strconv.FormatInt(f.Version, 10) + "/" + f.Name
	}
	return f.Name
}

// narrow returns the full prefix of the names that start with the one given and are within reach.
func (c *Caller) narrow(prefix string) (string, error) {
	if len(prefix) > names.MaxLength || !utf8.ValidString(prefix) || strings.ContainsRune(prefix, 0) {
		return "", names.Check(prefix)
	}
	if strings.HasPrefix(c.credential.Prefix, c.root()+prefix) {
		return c.credential.Prefix, c.Need(control.ScopeRead)
	}
	return c.allow(control.ScopeRead, prefix)
}

// List returns a page of files, in the order of their names' bytes.
// A page of a search may be short or empty, and still have a cursor.
func (c *Caller) List(ctx context.Context, l Listing) (result control.FilesResult, err error) {
	if l.Prefix, err = c.narrow(l.Prefix); err != nil {
		return result, err
	} else if l.Versions && c.isLink() {
		return result, control.Errorf(control.CodeForbidden, "a link gives no other versions")
	}
	unsearched := ""
	result.Files, result.Cursor, err = page(c.gate.maxPage, l.Limit, c.show, func(limit int) (found []catalog.File, err error) {
		if l.Search == "" {
			return c.files(ctx, l, limit)
		}
		found, unsearched, err = c.search(ctx, l, limit)
		return found, err
	}, l.CursorAfter)
	if result.Cursor == "" {
		result.Cursor = unsearched
	}
	return result, err
}

func (c *Caller) files(ctx context.Context, l Listing, limit int) ([]catalog.File, error) {
	switch {
	case c.credential.File != "":
		if f, err := c.sharedFile(ctx); err != nil || l.Prefix == f.Name && l.Cursor == "" {
			return []catalog.File{f}, err
		}
		return nil, nil
	case l.Versions:
		number, name, _ := strings.Cut(l.Cursor, "/")
		version, err := strconv.ParseInt(number, 10, 64)
		if err != nil && l.Cursor != "" {
			return nil, invalid("that is no cursor of a listing of versions")
		}
		return c.gate.catalog.Versions(ctx, l.Prefix, name, version, limit)
	}
	return c.gate.engine.Files(ctx, l.Prefix, c.root()+l.Cursor, limit)
}

// search returns up to limit matches and, if it stopped before it had that many or had seen all, where.
// It compares here, since databases differ in the letter case of anything but ASCII.
func (c *Caller) search(ctx context.Context, l Listing, limit int) (found []catalog.File, unsearched string, err error) {
	fold := func(text string) string { return strings.ToLower(names.Key(text)) }
	wanted := fold(l.Search)
	for searched := 0; searched < maxSearched; searched += MaxPage {
		files, err := c.files(ctx, l, MaxPage)
		if err != nil {
			return nil, "", err
		}
		for _, f := range files {
			if l.Cursor = l.CursorAfter(c.show(f)); strings.Contains(fold(c.show(f).Name), wanted) {
				if found = append(found, f); len(found) == limit {
					return found, "", nil
				}
			}
		}
		if len(files) < MaxPage {
			return found, "", nil
		}
	}
	return found, l.Cursor, nil
}
