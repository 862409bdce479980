package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/durable"
	"github.com/haul/haul/internal/names"
	"github.com/haul/haul/internal/units"
)

type receiveCommand struct {
	*app
	output    string
	force     bool
	limitRate units.Rate
}

func (a *app) newReceiveCommand() *cobra.Command {
	receive := &receiveCommand{app: a}
	cmd := &cobra.Command{
		Use:   "receive CODE|URL",
		Short: "Get what someone offers with haul send",
		Long: `Save what is being sent under a code, by default into the current folder. It needs no token.
A link names its server; a bare code uses --url, HAUL_URL or the last login.

The file appears only once it is whole and verified. If this is interrupted,
the same command fetches only what is missing.`,
		Example: `  haul receive https://files.example.com/r/k7mq-x2pd
  haul receive k7mq-x2pd -o - | tar -x`,
		Args:              atLeastOne("the code or the link that haul send printed"),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              receive.run,
	}
	flags := cmd.Flags()
	flags.StringVarP(&receive.output, "output", "o", "", "save to this `path` or into this folder; - is standard output")
	flags.BoolVarP(&receive.force, "force", "f", false, "replace a different file that is already there")
	flags.Var(&receive.limitRate, "limit-rate", "move at most this much a second, such as 20M or 100Mbit")
	return cmd
}

func (receive *receiveCommand) run(cmd *cobra.Command, args []string) (err error) {
	server, code, ok := client.ParseCode(strings.Join(args, " "))
	if !ok {
		return usageErrorf("that is neither a code like k7mq-x2pd, which has no 0, 1, i, l or o, nor a link that ends in /r/ and a code")
	} else if receive.output == "" && cmd.Flags().Changed("output") {
		return usageErrorf("-o needs a path, or - for standard output")
	}
	if server == "" {
		if server, err = chooseURL(receive.url); err != nil {
			return err
		}
	}
	c, err := receive.newClient(target{url: server})
	if err != nil {
		return err
	}
	defer c.Close()
	err = receive.fetch(cmd.Context(), c, code)
	if errors.Is(err, client.ErrUnreachable) {
		return withHint(err, "give the whole link, which names the server, and check your network")
	} else if hint, ok := receiverHints[control.CodeOf(err)]; ok {
		return withHint(err, "%s", hint)
	}
	return err
}

var receiverHints = map[string]string{
	control.CodeNotFound:       "a code belongs to one server; give the whole link, or ask the sender to run haul send again",
	control.CodeExpired:        "ask the sender for a new code",
	control.CodeUsedUp:         "ask the sender for a new code",
	control.CodeCanceled:       "ask the sender for a new code",
	control.CodeSuperseded:     "if that is not you, tell the sender; a receiver that has died frees its place within 45 s",
	control.CodeLimitExceeded:  "wait a minute, then try again",
	control.CodeDigestMismatch: "run the same command again",
	control.CodeUnavailable:    "run the same command again once the sender and the server are back",
}

func (receive *receiveCommand) fetch(ctx context.Context, c *client.Client, code string) error {
	opts := client.ReceiveOptions{Force: receive.force, LimitRate: int64(receive.limitRate), OnPeer: receive.peerNotes("sender")}
	if namesStdout(receive.output) {
		return receive.toStdout(ctx, c, code, opts)
	}
	path, err := receive.destination(ctx, c, code)
	if err != nil {
		return err
	}
	var stop func()
	opts.Progress, stop = receive.startProgress(filepath.Base(path))
	result, err := c.ReceiveFile(ctx, code, path, opts)
	stop()
	switch {
	case errors.Is(err, client.ErrCaseClash):
		return withHint(err, "save it under another name with -o")
	case errors.Is(err, fs.ErrExist):
		return withHint(err, "replace it with --force, or save elsewhere with -o")
	case err != nil:
		return withTransferHint(err, true)
	}
	return receive.confirm(newLiveResult(result, path), fmt.Sprintf("Saved %s (%s)", path, describeCost(result, result.File.Size)))
}

// destination returns the path to save to. Of the sender's name it takes only the last part.
func (receive *receiveCommand) destination(ctx context.Context, c *client.Client, code string) (string, error) {
	folder := receive.output
	if folder != "" && !isFolder(folder) && !os.IsPathSeparator(folder[len(folder)-1]) {
		return folder, nil
	}
	offer, err := c.Offer(ctx, code)
	if err != nil {
		return "", err
	}
	local, note, err := names.ToLocal(offer.Name, runtime.GOOS)
	if err != nil {
		return "", withHint(err, "the sender chose that name; choose the file's path yourself, with -o")
	} else if note != "" {
		receive.warn("%s", note)
	}
	// The user typed no name, so none may be one that a shell or a tool reads by itself, or lead elsewhere.
	path := filepath.Join(folder, local)
	if strings.HasPrefix(local, ".") {
		path = filepath.Join(folder, "_"+local)
		receive.warn("the sender's name %q is that of a hidden file; saving it as %q", local, "_"+local)
	}
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		return "", withHint(fmt.Errorf("%s is there already, and is not a plain file", path), "the sender chose that name; choose the file's path yourself, with -o")
	}
	if folder != "" {
		if err := durable.MkdirAll(folder, 0o777); err != nil {
			return "", withHint(err, "an -o that ends in a slash must be a folder, or a place where you can make one")
		}
	}
	return path, nil
}

func (receive *receiveCommand) toStdout(ctx context.Context, c *client.Client, code string, opts client.ReceiveOptions) error {
	w, stop := receive.stdout.Writer, func() {}
	if !receive.stdout.terminal {
		opts.Progress, stop = receive.startProgress(code)
	} else if receive.output != "-" {
		w = textOnly{w}
	}
	signal.Ignore(syscall.SIGPIPE)
	result, err := c.Receive(ctx, code, w, opts)
	stop()
	switch {
	case errors.Is(err, syscall.EPIPE):
		return errReaderLeft
	case err != nil:
		return withTransferHint(err, false)
	case receive.json:
		return receive.stderr.printJSON(newLiveResult(result, ""))
	}
	return nil
}
