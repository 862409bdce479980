package cli

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/durable"
	"github.com/haul/haul/internal/names"
)

// runShare gets what a share's URL points to. It never looks at the user's own server or token.
func (get *getCommand) runShare(ctx context.Context, url string) error {
	link, ok := client.ParseLinkURL(url)
	switch {
	case !ok:
		return usageErrorf("that URL is not a share link, which has /s/ and a secret in it; to get a file by its name, give the server with --url")
	case link.Kind == control.KindDrop:
		return usageErrorf("that is a drop link, which only takes files: haul put FILE --url LINK")
	case get.byID || get.version != 0 || get.follow:
		return usageErrorf("a link gives only what is stored and shared, so it cannot go with --id, --version or --follow")
	}
	return get.connect(ctx, target{url: url, linkKind: link.Kind}, func(c *client.Client) error {
		if link.Name != "" {
			return get.fetch(ctx, c, client.Ref{Name: link.Name})
		}
		// Only a share of one file has a file without a name.
		file, err := c.Stat(ctx, client.Ref{})
		switch control.CodeOf(err) {
		case control.CodeInvalidRequest, control.CodeInvalidName:
			// The server does not get to name the folder, which could then be .ssh or .git.
			sum := sha256.Sum256([]byte(link.Secret))
			return get.saveFolder(ctx, c, cmp.Or(get.output, fmt.Sprintf("share-%x", sum[:4])))
		}
		if err != nil {
			return err
		}
		return get.fetch(ctx, c, client.Ref{Name: file.Name})
	})
}

func (get *getCommand) saveFolder(ctx context.Context, c *client.Client, folder string) error {
	if namesStdout(folder) || get.span.value != nil {
		return usageErrorf("the link gives a folder; for --range or standard output, add /NAME of one file to it")
	}
	var all []string
	for file, err := range c.List(ctx, client.ListOptions{}) {
		if err != nil {
			return err
		}
		all = append(all, file.Name)
	}
	if len(all) == 0 {
		get.warn("the shared folder has no files")
		return nil
	}
	if err := durable.MkdirAll(folder, 0o777); err != nil {
		return withHint(err, "the link gives a folder, so -o must be one, or a place where you can make one")
	}
	taken := map[string]string{}
	return forEach(ctx, get.console, all, func(name string) error {
		path, err := get.placeWithin(folder, name)
		if err != nil {
			return err
		}
		if other, ok := taken[path]; ok {
			return withHint(fmt.Errorf("%q and %q would both be saved as %s", other, name, path), "add /NAME to the link, and choose a path with -o")
		}
		taken[path] = name
		return get.save(ctx, c, client.Ref{Name: name}, path)
	})
}

// placeWithin returns the path for a name below folder, and makes the folders on the way.
// It refuses a path through anything that could lead elsewhere, such as a symbolic link.
func (get *getCommand) placeWithin(folder, name string) (string, error) {
	path, parts := folder, strings.Split(name, "/")
	for i, part := range parts {
		local, note, err := names.ToLocal(part, runtime.GOOS)
		if err != nil {
			return "", err
		} else if note != "" {
			get.warn("%s", note)
		}
		path = filepath.Join(path, local)
		want, what := fs.ModeDir, "folder"
		if i == len(parts)-1 {
			want, what = 0, "file"
		}
		info, err := os.Lstat(path)
		if errors.Is(err, fs.ErrNotExist) {
			if err = nil; want.IsDir() {
				err = durable.MkdirAll(path, 0o777)
			}
		} else if err == nil && info.Mode().Type() != want {
			err = withHint(fmt.Errorf("cannot save %s: %s is not a plain %s", name, path, what), "move it away, or save elsewhere with -o")
		}
		if err != nil {
			return "", err
		}
	}
	return path, nil
}
