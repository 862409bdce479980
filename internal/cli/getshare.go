package cli

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/folder"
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
			if err = get.saveFolder(ctx, c, "", cmp.Or(get.output, fmt.Sprintf("share-%x", sum[:4]))); !errors.Is(err, folder.ErrNoFiles) {
				return err
			}
			get.warn("the shared folder has no files")
			return nil
		}
		if err != nil {
			return err
		}
		return get.fetch(ctx, c, client.Ref{Name: file.Name})
	})
}
