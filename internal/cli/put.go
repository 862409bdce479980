package cli

import (
	"cmp"
	"context"
	"errors"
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
	name, base string
	whole      bool
	keep       numberFlag
	expires    lifetimeFlag
	uploads    []upload
}

// An upload is a local path, or "-", and the name to store it under.
type upload struct {
	isFolder   bool
	path, name string
	command    []string // if set, its output is the content
	note       string   // why the name differs from the path's, if it does
}

var errStreamConnections = usageErrorf("a stream is sent in order on one connection; leave out --connections")

func (a *app) newPutCommand() *cobra.Command {
	put := &putCommand{app: a}
	cmd := &cobra.Command{
		Use:   "put PATH... | --name NAME -- COMMAND...",
		Short: "Upload files and folders, standard input, or a command's output",
		Long: `Upload files and folders, each under the last part of its path, or standard input with -.

Storing to a name again adds a version. If an upload is interrupted, the same
command sends only what the server lacks. So does a new version of a file.

With --name NAME -- COMMAND, the command's output is stored, but only if it succeeds.`,
		Example: `  haul put backup.tar
  haul put *.jpg --name photos/2026/
  haul put ~/work --name backups/ --exclude node_modules/
  tar -c src | haul put - --name src.tar
  haul put --name dumps/shop.sql --keep 30 -- pg_dump shop
  haul put scan.pdf --url https://files.example.com/d/SECRET`,
		Args: atLeastOne("a file's path, or - for standard input"),
		PreRunE: func(cmd *cobra.Command, paths []string) error {
			if cmd.Flags().Changed("name") && put.name == "" {
				put.name = names.Anonymous
			}
			if err := put.checkFlags(cmd); err != nil {
				return err
			}
			if cmd.ArgsLenAtDash() == 0 && !put.isPrefix() {
				if run, err := isCommand(paths); err != nil {
					return err
				} else if run && put.connections > 1 {
					return errStreamConnections
				} else if run {
					u := upload{command: paths}
					u.name, u.note = names.FromLocal(put.name)
					put.uploads = []upload{u}
					return nil
				}
			}
			return put.plan(paths)
		},
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			return forEach(ctx, a.console, put.uploads, func(u upload) error { return put.send(ctx, c, u) })
		}),
	}
	cmd.Flags().StringVar(&put.name, "name", "", "store under this `name`; one that ends in / is a prefix")
	cmd.Flags().Var(&put.expires, "expires", "have the server remove the file after this long, such as 7d")
	cmd.Flags().Var(&put.keep, "keep", "once stored, remove all but this many of the name's newest versions")
	cmd.Flags().StringVar(&put.base, "base", "", "send only what the stored file of this `name` lacks")
	cmd.Flags().BoolVar(&put.whole, "whole", false, "send every byte, whatever the server has")
	completeFlag(cmd, "base", a.completeNames)
	put.register(cmd.Flags())
	a.password.register(cmd)
	completeFlag(cmd, "name", a.completeNames)
	return cmd
}

func (put *putCommand) checkFlags(cmd *cobra.Command) error {
	if cmd.Flags().Changed("base") {
		put.base, _ = names.FromLocal(put.base)
		if err := names.Check(put.base); err != nil {
			return usageErrorf("--base needs the name of a stored file: %v", err)
		} else if put.whole || put.push {
			return usageErrorf("--whole and --push send every byte, so they cannot go with --base")
		}
	}
	return put.check()
}

func (put *putCommand) isPrefix() bool { return put.name == "" || strings.HasSuffix(put.name, "/") }

// plan names every upload before the first starts, so that a mistake costs nothing.
func (put *putCommand) plan(paths []string) error {
	isPrefix := put.isPrefix()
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
		if path == "-" && put.connections > 1 {
			return errStreamConnections
		}
		u := upload{path: path, name: put.name, isFolder: isFolder(path)}
		if u.isFolder && put.base != "" {
			return usageErrorf("--base names one file, so it cannot go with the folder %s", path)
		}
		switch {
		case isPrefix && path == "-":
			u.name += names.Anonymous
		case isPrefix && u.isFolder:
			abs, err := filepath.Abs(path) // so that . and .. have names
			if err != nil {
				return err
			}
			u.name = strings.TrimSuffix(u.name+strings.Trim(filepath.Base(abs), `/\`), "/")
		case isPrefix:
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
	if u.path != "-" && u.command == nil {
		info, err := os.Stat(u.path)
		if err != nil {
			return err
		}
		resumable = info.Mode().IsRegular()
	}
	if err := names.Check(u.name); err != nil && (u.name != "" || !u.isFolder) {
		return err
	}
	if u.note != "" {
		put.warn("%s", u.note)
	}
	if u.isFolder {
		return put.sendFolder(ctx, c, u)
	} else if put.dryRun {
		return put.result(entryResult{Name: u.name, Path: u.path, DryRun: true}, "Would store "+u.name)
	}
	result, err := put.transfer(ctx, c, u)
	if failure, ok := errors.AsType[producerError](err); ok {
		return cmp.Or(ctx.Err(), error(failure))
	} else if err != nil {
		return withTransferHint(err, resumable)
	}
	if put.base != "" && result.Base == nil && result.Transferred > 0 {
		put.warn("%s was sent whole: the base %s is missing or not readable with this token, or the file is too small to gain", u.name, put.base)
	}
	return put.confirm(newTransferResult(result, ""),
		fmt.Sprintf("Stored %s (%s)", result.File.Name, describeCost(result, result.File.Size)))
}

func (put *putCommand) options() client.PutOptions {
	return client.PutOptions{
		Push: put.push, Base: client.Ref{Name: put.base}, Whole: put.whole, Keep: int(put.keep), Connections: int(put.connections),
		ExpiresIn: time.Duration(put.expires), LimitRate: int64(put.limitRate),
	}
}

func (put *putCommand) transfer(ctx context.Context, c *client.Client, u upload) (client.Result, error) {
	opts := put.options()
	if u.command != nil {
		p, err := startProducer(ctx, u.command)
		if err != nil {
			return client.Result{}, err
		}
		defer p.stop()
		var stop func()
		opts.Progress, stop = put.startProgress(u.name)
		defer stop()
		return c.Put(ctx, p, u.name, opts)
	}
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
