package cli

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/units"
)

func (a *app) newWatchCommand() *cobra.Command {
	var opts client.WatchOptions
	cmd := &cobra.Command{
		Use:   "watch [PREFIX]",
		Short: "Print the files, then what happens to them",
		Long: `Print the files whose names start with PREFIX, then a line for each upload,
download and removal, until Ctrl-C. With --quiet, leave out progress.`,
		Example: `  haul watch inbox/
  haul watch --cursor now --json`,
		Args:              atMostOne("prefix"),
		ValidArgsFunction: firstArgument(a.completeNames),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			if len(args) > 0 {
				opts.Prefix = args[0]
			}
			return a.watch(ctx, c, opts)
		}),
	}
	cmd.Flags().StringVar(&opts.Cursor, "cursor", "", "go on after the event with this `cursor`; now leaves out the existing files")
	return cmd
}

func (a *app) watch(ctx context.Context, c *client.Client, opts client.WatchOptions) error {
	cursor := ""
	defer func() {
		if cursor != "" {
			a.aside("Go on from here with --cursor %s", shellWord(cursor))
		}
	}()
	for event, err := range c.Watch(ctx, opts) {
		if ctx.Err() != nil { // a signal is how a watch is meant to end
			break
		} else if err != nil {
			return err
		}
		if event.Event == control.EventProgress && a.quiet {
			continue
		}
		if err := a.result(event, describeEvent(event)); err != nil {
			return err
		}
		cursor = cmp.Or(event.Cursor, cursor)
	}
	return nil
}

func describeEvent(e control.Event) string {
	at, what := e.Time, ""
	switch {
	case e.File != nil:
		at, what = cmp.Or(at, e.File.Created), fmt.Sprintf("%s (%s)", e.File.Name, units.FormatSize(e.File.Size))
	case e.State != nil:
		what = fmt.Sprintf("%s (%s, %s)", e.State.Name, e.State.Direction, describeDone(*e.State))
	}
	return strings.TrimRight(fmt.Sprintf("%s  %-10s  %s", cmp.Or(at, time.Now()).Local().Format(time.DateTime), e.Event, what), " ")
}
