package cli

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/internal/units"
)

func (a *app) newRemoveCommand() *cobra.Command {
	var which versionFlags
	cmd := &cobra.Command{
		Use:               "rm NAME...",
		Aliases:           []string{"remove"},
		SuggestFor:        []string{"delete"},
		Short:             "Remove files, with all their versions",
		Args:              atLeastOne("a file's name"),
		ValidArgsFunction: a.completeNames,
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			return forEach(ctx, a.console, args, func(arg string) error {
				ref, err := which.refTo(arg)
				if err != nil {
					return err
				}
				return a.remove(ctx, c, ref)
			})
		}),
	}
	which.register(cmd)
	return cmd
}

func (a *app) remove(ctx context.Context, c *client.Client, ref client.Ref) error {
	removed, err := c.Remove(ctx, ref)
	if err != nil {
		return err
	}
	for _, file := range removed {
		line := fmt.Sprintf("Removed %s (version %d, %s)", file.Name, file.Version, units.FormatSize(file.Size))
		if err := a.confirm(file, line); err != nil {
			return err
		}
	}
	return nil
}
