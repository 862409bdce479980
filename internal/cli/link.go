package cli

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/units"
)

func (a *app) newLinkCommand() *cobra.Command {
	return newGroup("link", "List and revoke shares and drops", &cobra.Command{
		Use:     "ls",
		Aliases: []string{"list"},
		Short:   "List links; with --quiet, only their ids",
		Args:    cobra.NoArgs,
		RunE:    a.withClient(a.listLinks),
	}, &cobra.Command{
		Use:               "revoke ID|URL...",
		Aliases:           []string{"rm"},
		Short:             "End links, and the transfers that run through them",
		Args:              atLeastOne("a link, or an id that haul link ls lists"),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              a.withClient(a.revokeLinks),
	})
}

func (a *app) listLinks(ctx context.Context, c *client.Client, _ []string) error {
	return printTable(a.console, c.Links(ctx, client.LinksOptions{}), "ID KIND USED EXPIRES PASSWORD NAME LABEL",
		"No links. Make one with haul share or haul drop.", func(l control.Link) []string {
			password := "no"
			if l.HasPassword {
				password = "yes"
			}
			return []string{l.ID, l.Kind, describeLinkUse(l), formatExpiry(l.Expires), password, cmp.Or(l.Name, "/"), cmp.Or(l.Label, "-")}
		})
}

func describeLinkUse(l control.Link) string {
	switch {
	case l.Kind == control.KindDrop:
		return formatUse(l.Files, l.MaxFiles, formatCount) + " files, " + formatUse(l.Size, l.MaxSize, units.FormatSize)
	case l.File == "" && l.MaxDownloads > 0:
		return formatCount(l.Downloads) + " downloads, at most " + formatCount(l.MaxDownloads) + " of each file"
	}
	return formatUse(l.Downloads, l.MaxDownloads, formatCount) + " downloads"
}

func (a *app) revokeLinks(ctx context.Context, c *client.Client, args []string) error {
	return forEach(ctx, a.console, args, func(arg string) error {
		if err := c.RevokeLink(ctx, arg); control.CodeOf(err) == control.CodeNotFound {
			return withHint(err, "haul link ls lists the links")
		} else if err != nil {
			return err
		}
		if link, ok := client.ParseLinkURL(arg); ok {
			return a.confirm(map[string]string{"kind": link.Kind}, "Revoked the "+link.Kind)
		}
		return a.confirm(map[string]string{"id": arg}, "Revoked "+arg)
	})
}
