package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/internal/check"
	"github.com/haul/haul/internal/migrate"
	"github.com/haul/haul/internal/server"
	"github.com/haul/haul/internal/units"
)

func (a *app) newMigrateCommand() *cobra.Command {
	var config server.Config
	var options migrate.Options
	cmd := &cobra.Command{
		Use:   "migrate",
		Short: "Copy a server's data folder to PostgreSQL and S3",
		Long: `Copy the installation in a data folder to an empty PostgreSQL database and an empty
S3 prefix, and verify the copy. Tokens, links and unfinished transfers keep working.
The data folder stays usable. After an interruption, the same command resumes.

To keep the downtime short, first run it with --content-only while the server is running.
Then stop the server, run it without, and start servers with the same --database and --storage.
Each flag is also a variable: HAUL_DATABASE for --database, and so on.`,
		Example: `  haul migrate --data haul-data --database postgres://haul@db/haul --storage s3://BUCKET/haul`,
		Args:    cobra.NoArgs,
		PreRunE: func(cmd *cobra.Command, _ []string) error {
			err := errors.Join(flagsFromEnvironment(cmd.LocalNonPersistentFlags()), checkStorageFlags(&config))
			if err == nil && config.Database == "" {
				return usageErrorf("migrate needs --database postgres://... and --storage s3://BUCKET/PREFIX")
			}
			return err
		},
		RunE: func(cmd *cobra.Command, _ []string) error { return a.migrate(cmd.Context(), config, options) },
	}
	flags := cmd.Flags()
	flags.StringVar(&config.Data, "data", defaultDataFolder(), "the data `folder` to copy")
	flags.BoolVar(&options.ContentOnly, "content-only", false, "copy only the files' content, while the server may be running")
	flags.BoolVar(&options.AllowDamaged, "allow-damaged", false, "carry damaged files over, marked as damaged, instead of failing")
	addStorageFlags(flags, &config)
	return cmd
}

func (a *app) migrate(ctx context.Context, config server.Config, options migrate.Options) error {
	var printErr error
	options.Report = func(d migrate.Damage) {
		line := fmt.Sprintf("%s: %s (version %d)", d.Kind, d.Name, d.Version)
		if d.Kind == check.KindUpload {
			line = fmt.Sprintf("damaged upload: %s (transfer %s)", d.Name, d.ID)
		}
		if printErr == nil {
			printErr = a.result(d, line)
		}
	}
	update, stop := a.startProgress("migrating")
	if update != nil {
		options.Progress = func(p migrate.Progress) { update(client.Progress{Done: p.Done, Total: p.Total, Transferred: p.Fresh}) }
	}
	sum, err := server.Migrate(ctx, config, options)
	stop()
	switch {
	case errors.Is(err, migrate.ErrDamaged):
		return withHint(fmt.Errorf("%w, so the migration is not finished", err),
			"on the old server, remove those files, or run haul check and upload them again, and abort those uploads; "+
				"or carry them over as they are with --allow-damaged. What is copied already is kept")
	case err != nil && ctx.Err() != nil:
		return withHint(context.Canceled, "run the same command again to resume")
	case err != nil:
		return err
	}
	return errors.Join(printErr, a.confirm(sum, describeMigration(sum)))
}

func describeMigration(sum migrate.Summary) string {
	if sum.State == migrate.StateAlready {
		return "This installation is already migrated; nothing was changed"
	}
	figures := fmt.Sprintf("%d files (%s), %s sent now", sum.Files, units.FormatSize(sum.Bytes), units.FormatSize(sum.Transferred))
	if sum.Damaged > 0 {
		figures += fmt.Sprintf(", %d damaged", sum.Damaged)
	}
	if sum.State == migrate.StateContent {
		return "The bucket has the content of " + figures + "; stop the server, and run this again without --content-only"
	}
	return "Migrated " + figures + "; start servers with the same --database and --storage"
}
