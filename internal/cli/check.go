package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/haul/haul/internal/check"
	"github.com/haul/haul/internal/server"
	"github.com/haul/haul/internal/units"
)

func (a *app) newCheckCommand() *cobra.Command {
	var config server.Config
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Hash a server's stored files again, and report damage",
		Long: `Compare a server's catalog with its storage, hash every file again, and report damage
by file and range. It deletes nothing, and the server may be running. It takes the
server's --data, --database and storage flags, and their variables.

It exits with 1 if anything is damaged. Uploading the original again repairs a file.`,
		Args: cobra.NoArgs,
		PreRunE: func(cmd *cobra.Command, _ []string) error {
			return errors.Join(flagsFromEnvironment(cmd.LocalNonPersistentFlags()), checkStorageFlags(&config))
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			var printErr error
			sum, err := server.Check(cmd.Context(), config, func(f check.Finding) {
				if printErr == nil {
					printErr = a.result(f, describeFinding(f))
				}
			})
			if err = errors.Join(err, printErr); err != nil {
				return err
			}
			line := fmt.Sprintf("Checked %d files and %d unfinished uploads (%s): %d damaged, %d orphaned",
				sum.Files, sum.Uploads, units.FormatSize(sum.Bytes), sum.Damage, sum.Orphans)
			if err := a.confirm(sum, line); err != nil || sum.Damage == 0 {
				return err
			}
			return withHint(errors.New("the check found damage"),
				"upload each damaged file again, abort each damaged upload, and restore a damaged catalog from a backup")
		},
	}
	cmd.Flags().StringVar(&config.Data, "data", defaultDataFolder(), "the server's data `folder`")
	addStorageFlags(cmd.Flags(), &config)
	return cmd
}

func describeFinding(f check.Finding) string {
	switch {
	case f.Kind == check.KindOrphan:
		return fmt.Sprintf("orphan: the catalog has no use for the key %s", f.Key)
	case f.Kind == check.KindUpload:
		return fmt.Sprintf("damaged upload: %s (transfer %s), bytes %v", f.Name, f.ID, f.Ranges)
	case f.Name == "":
		return "catalog: " + f.Detail
	case f.Detail != "":
		return fmt.Sprintf("catalog: %s (version %d): %s", f.Name, f.Version, f.Detail)
	}
	return fmt.Sprintf("%s: %s (version %d), bytes %v", f.Kind, f.Name, f.Version, f.Ranges)
}
