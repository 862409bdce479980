package cli

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/units"
)

func (a *app) newStatCommand() *cobra.Command {
	var which versionFlags
	cmd := &cobra.Command{
		Use:               "stat NAME...",
		Short:             "Show a file's size, digest and times",
		Args:              atLeastOne("a file's name"),
		ValidArgsFunction: a.completeNames,
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			var gap []string
			return forEach(ctx, a.console, args, func(arg string) error {
				ref, err := which.refTo(arg)
				if err != nil {
					return err
				}
				file, err := c.Stat(ctx, ref)
				if err != nil {
					return err
				}
				err = a.confirm(file, append(gap, describeFile(file)...)...)
				gap = []string{""}
				return err
			})
		}),
	}
	which.register(cmd)
	return cmd
}

func describeFile(file control.File) []string {
	local := func(t time.Time) string { return t.Local().Format(time.RFC3339) }
	lines := []string{
		"Name:      " + file.Name,
		fmt.Sprintf("Size:      %d (%s)", file.Size, units.FormatSize(file.Size)),
		"BLAKE3:    " + file.BLAKE3,
		fmt.Sprintf("Version:   %d", file.Version),
		"ID:        " + file.ID,
		"Modified:  " + local(file.MTime),
		"Stored:    " + local(file.Created),
	}
	if file.Executable {
		lines = append(lines, "Mode:      executable")
	}
	if !file.Expires.IsZero() {
		lines = append(lines, "Expires:   "+local(file.Expires))
	}
	return lines
}
