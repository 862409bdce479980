package cli

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/units"
)

func (a *app) newTransfersCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "transfers",
		Short: "List unfinished uploads and downloads",
		Long: `List unfinished uploads and downloads, with the byte ranges that each still lacks.
With --quiet, print only their ids.`,
		Example: `  haul transfers
  haul get --transfer ID
  haul transfers abort ID`,
		Args: cobra.NoArgs,
		RunE: a.withClient(a.listTransfers),
	}
	cmd.AddCommand(&cobra.Command{
		Use:               "abort ID...",
		Short:             "Delete unfinished transfers, and free what they hold",
		Args:              atLeastOne("an id that haul transfers lists"),
		ValidArgsFunction: a.completeTransfers,
		RunE:              a.withClient(a.abortTransfers),
	})
	return cmd
}

func (a *app) listTransfers(ctx context.Context, c *client.Client, _ []string) error {
	return printTable(a.console, c.Transfers(ctx, client.TransfersOptions{}), "ID DIRECTION DONE MISSING NAME", "No unfinished transfers.",
		func(t control.Transfer) []string {
			return []string{t.ID, t.Direction, describeDone(t), describeMissing(t.Missing), t.Name}
		})
}

func describeDone(t control.Transfer) string {
	if t.Size == control.UnknownSize {
		return units.FormatSize(t.Done) + " of a stream"
	}
	return fmt.Sprintf("%s of %s (%d%%)", units.FormatSize(t.Done), units.FormatSize(t.Size), percent(t.Done, t.Size))
}

func describeMissing(missing ranges.Set) string {
	const shown = 4
	if missing.Empty() {
		return "nothing"
	}
	var parts []string
	for r := range missing.All() {
		if len(parts) == shown {
			return fmt.Sprintf("%s and %d more", strings.Join(parts, ", "), missing.Count()-shown)
		}
		parts = append(parts, formatRange(r))
	}
	return strings.Join(parts, ", ")
}

func (a *app) abortTransfers(ctx context.Context, c *client.Client, ids []string) error {
	return forEach(ctx, a.console, ids, func(id string) error {
		if err := c.Abort(ctx, id); err != nil {
			return err
		}
		return a.confirm(map[string]string{"id": id}, "Aborted "+id)
	})
}
