package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/internal/durable"
	"github.com/haul/haul/internal/server"
	"github.com/haul/haul/internal/units"
)

type backupCommand struct {
	*app
	data  nonEmptyFlag
	force bool
}

func (a *app) newBackupCommand() *cobra.Command {
	b := &backupCommand{app: a}
	cmd := &cobra.Command{
		Use:   "backup-catalog FILE",
		Short: "Save a consistent copy of a server's catalog",
		Long: `Save a consistent copy of the catalog, which holds names, tokens and links but not
the files' content. It comes from the running server, which takes an admin token,
or with --data straight from a data folder, whether or not a server is using it.`,
		Example: `  haul backup-catalog catalog-backup.db
  haul backup-catalog --data /var/lib/haul --force /backups/haul.db`,
		Args: cobra.MatchAll(atLeastOne("the path of the file to write"), atMostOne("file")),
		RunE: b.run,
	}
	cmd.Flags().Var(&b.data, "data", "read the catalog in this data `folder`, with no server or token")
	cmd.Flags().BoolVarP(&b.force, "force", "f", false, "replace a file that is already there")
	return cmd
}

func (b *backupCommand) run(cmd *cobra.Command, args []string) (err error) {
	path := args[0]
	switch {
	case path == "" || namesStdout(path) || os.IsPathSeparator(path[len(path)-1]):
		return usageErrorf("backup-catalog writes a file; give that file's path")
	case b.data != "" && b.url != "":
		return usageErrorf("give --data or --url, not both")
	case b.force && inUse(path):
		return withHint(fmt.Errorf("%s is a database that is in use, perhaps the server's own catalog", path), "choose another name")
	case b.data != "":
		err = b.fromFolder(cmd.Context(), path)
	default:
		err = b.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			return c.BackupCatalog(ctx, path, client.BackupOptions{Force: b.force})
		})(cmd, args)
	}
	if errors.Is(err, fs.ErrExist) {
		return withHint(err, "replace it with --force, or choose another name")
	} else if err != nil {
		return err
	}
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	return b.confirm(map[string]any{"path": path, "size": info.Size()},
		fmt.Sprintf("Saved the catalog to %s (%s)", path, units.FormatSize(info.Size())))
}

// fromFolder makes the copy in a private folder beside path, and then gives it its name.
func (b *backupCommand) fromFolder(ctx context.Context, path string) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if err := b.checkTarget(path); err != nil {
		return err
	}
	private, err := os.MkdirTemp(filepath.Dir(path), ".haul-")
	if err != nil {
		return fmt.Errorf("cannot write in %s: %w", filepath.Dir(path), errors.Unwrap(err))
	}
	defer os.RemoveAll(private)
	copied := filepath.Join(private, "catalog")
	if err := server.BackupCatalog(ctx, string(b.data), copied); err != nil {
		return err
	}
	f, err := os.OpenFile(copied, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	if err := errors.Join(f.Chmod(0o600), f.Sync(), f.Close(), b.checkTarget(path)); err != nil {
		return err
	}
	if err := os.Rename(copied, path); err != nil {
		return err
	}
	return durable.SyncDir(os.Open(filepath.Dir(path)))
}

// checkTarget refuses a path that the backup may not take.
func (b *backupCommand) checkTarget(path string) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case !info.Mode().IsRegular():
		return fmt.Errorf("%s is not a plain file; name one", path)
	case !b.force:
		return fmt.Errorf("%s: %w", path, fs.ErrExist)
	}
	return nil
}

// inUse reports whether SQLite has a log beside path, which it would apply to a file put in its place.
func inUse(path string) bool {
	_, err := os.Stat(path + "-wal")
	return err == nil
}
