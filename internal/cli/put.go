package cli

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/internal/names"
)

type putCommand struct {
	*app
	transferFlags
	name    string
	expires lifetimeFlag
	uploads []upload
}

// An upload is a local path, or "-", and the name to store it under.
type upload struct {
	path, name string
	note       string // why the name differs from the path's, if it does
}

func (a *app) newPutCommand() *cobra.Command {
	put := &putCommand{app: a}
	cmd := &cobra.Command{
		Use:   "put PATH...",
		Short: "Upload files, or standard input with -",
		Long: `Upload files, each under the last part of its path, or standard input with -.

Storing to a name again adds a version. If an upload is interrupted, the same
command sends only what the server lacks.`,
		Example: `  haul put backup.tar
  haul put *.jpg --name photos/2026/
  pg_dump shop | haul put - --name dumps/shop.sql
  haul put scan.pdf --url https://files.example.com/d/SECRET`,
		Args: atLeastOne("a file's path, or - for standard input"),
		PreRunE: func(cmd *cobra.Command, paths []string) error {
			if cmd.Flags().Changed("name") && put.name == "" {
				put.name = names.Anonymous
			}
			return put.plan(paths)
		},
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			return forEach(ctx, a.console, put.uploads, func(u upload) error { return put.send(ctx, c, u) })
		}),
	}
	cmd.Flags().StringVar(&put.name, "name", "", "store under this `name`; one that ends in / is a prefix")
	cmd.Flags().Var(&put.expires, "expires", "have the server remove the file after this long, such as 7d")
	put.register(cmd.Flags())
	a.password.register(cmd)
	completeFlag(cmd, "name", a.completeNames)
	return cmd
}

// plan names every upload before the first starts, so that a mistake costs nothing.
func (put *putCommand) plan(paths []string) error {
	isPrefix := put.name == "" || strings.HasSuffix(put.name, "/")
	if !isPrefix && len(paths) > 1 {
		return usageErrorf("%d files cannot share the name %q; end it with / to make it a prefix", len(paths), put.name)
	}
	taken := map[string]string{}
	for _, path := range paths {
		if path == "-" && put.tokenFile == "-" {
			return usageErrorf("standard input cannot hold both the token and the file")
		}
		if path == "-" && put.password.file == "-" {
			return usageErrorf("standard input cannot hold both the password and the file")
		}
		u := upload{path: path, name: put.name}
		if isPrefix && path == "-" {
			u.name += names.Anonymous
		} else if isPrefix {
			u.name += filepath.Base(path)
		}
		u.name, u.note = names.FromLocal(u.name)
		if other, ok := taken[u.name]; ok {
			return usageErrorf("%q and %q would both be stored as %q; upload them one by one, with --name", other, path, u.name)
		}
		taken[u.name] = path
		put.uploads = append(put.uploads, u)
	}
	return nil
}

func (put *putCommand) send(ctx context.Context, c *client.Client, u upload) error {
	resumable := false
	if u.path != "-" {
		info, err := os.Stat(u.path)
		if err != nil {
			return err
		}
		if info.IsDir() {
			return withHint(fmt.Errorf("%s is a folder", u.path), "name the files in it, or pipe an archive of it into haul put -")
		}
		resumable = info.Mode().IsRegular()
	}
	if err := names.Check(u.name); err != nil {
		return err
	}
	if u.note != "" {
		put.warn("%s", u.note)
	}
	result, err := put.transfer(ctx, c, u)
	if err != nil {
		return withTransferHint(err, resumable)
	}
	return put.confirm(newTransferResult(result, ""),
		fmt.Sprintf("Stored %s (%s)", result.File.Name, describeCost(result, result.File.Size)))
}

func (put *putCommand) transfer(ctx context.Context, c *client.Client, u upload) (client.Result, error) {
	opts := client.PutOptions{Push: put.push, ExpiresIn: time.Duration(put.expires), LimitRate: int64(put.limitRate)}
	if u.path == "-" && isTerminal(os.Stdin) {
		put.aside("Type the file's content, and end it with Ctrl-D.")
		return c.Put(ctx, os.Stdin, u.name, opts)
	}
	var stop func()
	opts.Progress, stop = put.startProgress(u.name)
	defer stop()
	if u.path == "-" {
		return c.Put(ctx, os.Stdin, u.name, opts)
	}
	return c.PutFile(ctx, u.path, u.name, opts)
}
