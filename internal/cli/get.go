package cli

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/internal/durable"
	"github.com/haul/haul/internal/names"
)

type getCommand struct {
	*app
	transferFlags
	versionFlags
	output, transfer string
	span             rangeFlag
	follow, force    bool
}

func (a *app) newGetCommand() *cobra.Command {
	get := &getCommand{app: a}
	cmd := &cobra.Command{
		Use:   "get NAME|PREFIX/|URL",
		Short: "Download a file, a folder, or what a share link gives",
		Long: `Download the newest version of a name, by default into the current folder.
A name that ends in / is a folder, whose files are saved below -o.
A share link needs no token. If it gives a folder, all its files are saved.

The file appears only once it is whole and verified. If a download is interrupted,
the same command fetches only what is missing.`,
		Example: `  haul get backup.tar -o restored/
  haul get photos/ -o restored-photos
  haul get dumps/shop.sql -o - | psql shop
  haul get server.log --range -64K -o -
  haul get https://files.example.com/s/SECRET`,
		Args:              cobra.MatchAll(atMostOne("name (-o says where to save it)"), get.checkArgs),
		ValidArgsFunction: firstArgument(a.completeNames),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 && strings.Contains(args[0], "://") { // no name holds two slashes in a row
				return get.runShare(cmd.Context(), args[0])
			}
			return a.withClient(get.run)(cmd, args)
		},
	}
	flags := cmd.Flags()
	flags.StringVarP(&get.output, "output", "o", "", "save to this `path` or into this folder; - is standard output")
	flags.Var(&get.span, "range", "only the bytes START-END (inclusive), START- or the last -COUNT")
	flags.BoolVarP(&get.force, "force", "f", false, "replace a different file that is already there")
	flags.BoolVar(&get.follow, "follow", false, "download the name's upload while it runs, and fail if that does")
	flags.StringVar(&get.transfer, "transfer", "", "resume the download with this `id`, in place of a name")
	get.transferFlags.register(flags)
	get.versionFlags.register(cmd)
	a.password.register(cmd)
	completeFlag(cmd, "transfer", a.completeTransfers)
	return cmd
}

func (get *getCommand) checkArgs(cmd *cobra.Command, args []string) error {
	switch {
	case get.transfer == "" && len(args) == 0:
		return usageErrorf("get needs a file's name, or --transfer with an id")
	case get.transfer != "" && len(args) > 0:
		return usageErrorf("give a name or --transfer, not both")
	case get.output == "" && cmd.Flags().Changed("output"):
		return usageErrorf("-o needs a path, or - for standard output")
	case get.transfer != "" && get.version != 0:
		return usageErrorf("a transfer has its version already; give --version or --transfer, not both")
	case get.follow && (get.transfer != "" || get.byID || get.version != 0):
		return usageErrorf("--follow takes a name, and gets the version being uploaded; leave out --version, --id and --transfer")
	case get.follow && (get.span.value != nil || get.push || get.connections > 1):
		return usageErrorf("--follow gets a whole file in order, as it arrives; leave out --range, --push and --connections")
	case get.connections > 1 && (get.span.value != nil || namesStdout(get.output)):
		return usageErrorf("--connections needs a whole file to write to, so it cannot go with --range or standard output")
	}
	return get.check()
}

func (get *getCommand) run(ctx context.Context, c *client.Client, args []string) error {
	ref := client.Ref{Transfer: get.transfer}
	if len(args) > 0 && !get.byID && strings.HasSuffix(args[0], "/") {
		return get.saveUnder(ctx, c, args[0])
	} else if len(args) > 0 {
		var err error
		if ref, err = get.refTo(args[0]); err != nil {
			return err
		}
	}
	return get.fetch(ctx, c, ref)
}

func (get *getCommand) options() client.GetOptions {
	return client.GetOptions{
		Push: get.push, Range: get.span.value, Force: get.force, LimitRate: int64(get.limitRate),
		Follow: get.follow, Connections: int(get.connections),
	}
}

// fetch gets one file to where -o says.
func (get *getCommand) fetch(ctx context.Context, c *client.Client, ref client.Ref) error {
	if get.dryRun || get.exclude != nil {
		return usageErrorf("--dry-run and --exclude are for a folder, whose name ends in /")
	}
	if namesStdout(get.output) {
		return get.toStdout(ctx, c, ref, get.options())
	}
	path, err := get.destination(ctx, c, ref)
	if err != nil {
		return err
	}
	return get.save(ctx, c, ref, path)
}

func (get *getCommand) save(ctx context.Context, c *client.Client, ref client.Ref, path string) error {
	opts := get.options()
	var stop func()
	opts.Progress, stop = get.startProgress(filepath.Base(path))
	result, err := c.GetFile(ctx, ref, path, opts)
	stop()
	switch {
	case errors.Is(err, client.ErrCaseClash):
		return withHint(err, "save it under another name with -o")
	case errors.Is(err, fs.ErrExist):
		return withHint(err, "replace it with --force, or save elsewhere with -o")
	case err != nil:
		info, statErr := os.Stat(path)
		return withTransferHint(err, statErr != nil || info.Mode().IsRegular())
	}
	return get.confirm(newTransferResult(result, path),
		fmt.Sprintf("Saved %s (%s)", path, describeCost(result, get.span.within(result.File.Size))))
}

// destination returns the path to save to, and makes the folder of an -o that ends in a slash.
func (get *getCommand) destination(ctx context.Context, c *client.Client, ref client.Ref) (string, error) {
	folder, exists := get.output, true
	if folder != "" {
		info, err := os.Stat(folder)
		exists = err == nil && info.IsDir()
		if !exists && !os.IsPathSeparator(folder[len(folder)-1]) {
			return get.output, nil
		}
	}
	name := ref.Name
	if name == "" || !exists && !get.follow { // a mistyped name must leave no folder behind
		file, err := c.Stat(ctx, ref)
		if err != nil {
			return "", err
		}
		name = file.Name
	}
	local, note, err := names.ToLocal(name, runtime.GOOS)
	if err != nil {
		return "", withHint(err, "the server sent that name; choose the file's path yourself, with -o")
	}
	if note != "" {
		get.warn("%s", note)
	}
	if !exists {
		if err := durable.MkdirAll(folder, 0o777); err != nil {
			return "", withHint(err, "an -o that ends in a slash must be a folder, or a place where you can make one")
		}
	}
	return filepath.Join(folder, local), nil
}

// namesStdout reports whether -o means standard output, where no result may mix in.
func namesStdout(output string) bool {
	return output == "-" || output == "/dev/stdout" || output == "/dev/fd/1"
}

func (get *getCommand) toStdout(ctx context.Context, c *client.Client, ref client.Ref, opts client.GetOptions) error {
	w, stop := get.stdout.Writer, func() {}
	if !get.stdout.terminal {
		opts.Progress, stop = get.startProgress(ref.Name)
	} else if get.output != "-" {
		w = textOnly{w}
	}
	// Dying of the signal would leave the download on the server's list until it expires.
	signal.Ignore(syscall.SIGPIPE)
	result, err := c.Get(ctx, ref, w, opts)
	stop()
	if failed, ok := errors.AsType[*fs.PathError](err); ok && errors.Is(failed, syscall.EPIPE) {
		return errReaderLeft
	}
	if err != nil {
		return withTransferHint(err, false)
	}
	if get.json {
		return get.stderr.printJSON(newTransferResult(result, ""))
	}
	return nil
}

// textOnly keeps binary data, which can garble a terminal, away from one.
type textOnly struct{ io.Writer }

func (w textOnly) Write(p []byte) (int, error) {
	if bytes.IndexByte(p, 0) >= 0 {
		return 0, withHint(errors.New("the file is binary, and the output is a terminal"), "save it to a file, or insist with -o -")
	}
	return w.Writer.Write(p)
}
