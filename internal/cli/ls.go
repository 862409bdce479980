package cli

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/internal/units"
)

func (a *app) newListCommand() *cobra.Command {
	var opts client.ListOptions
	cmd := &cobra.Command{
		Use:     "ls [PREFIX]",
		Aliases: []string{"list"},
		Short:   "List files",
		Long: `List the files whose names start with PREFIX: size, modification time and name.
With --quiet, print only the names.`,
		Example:           "  haul ls photos/2026/",
		Args:              atMostOne("prefix"),
		ValidArgsFunction: firstArgument(a.completeNames),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			if len(args) > 0 {
				opts.Prefix = args[0]
			}
			return a.list(ctx, c, opts)
		}),
	}
	cmd.Flags().BoolVar(&opts.Versions, "versions", false, "list every version, oldest first, with its number and the time it was stored")
	return cmd
}

func (a *app) list(ctx context.Context, c *client.Client, opts client.ListOptions) error {
	found := false
	// The columns have fixed widths, so that a list of any length is printed as it arrives.
	for file, err := range c.List(ctx, opts) {
		if err != nil {
			return err
		}
		found = true
		line := file.Name
		if !a.quiet && opts.Versions {
			line = fmt.Sprintf("%10s  %s  %5d  %s", units.FormatSize(file.Size), formatMinute(file.Created), file.Version, file.Name)
		} else if !a.quiet {
			line = fmt.Sprintf("%10s  %s  %s", units.FormatSize(file.Size), formatMinute(file.MTime), file.Name)
		}
		if err := a.result(file, line); err != nil {
			return err
		}
	}
	if !found && opts.Prefix != "" {
		a.aside("No name starts with %q.", opts.Prefix)
	} else if !found {
		a.aside("No files yet. Upload one with haul put.")
	}
	return nil
}
