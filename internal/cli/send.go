package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/names"
	"github.com/haul/haul/internal/units"
)

const maxCodeLifetime = 7 * 24 * time.Hour

type sendCommand struct {
	*app
	name      string
	expires   lifetimeFlag
	limitRate units.Rate
}

func (a *app) newSendCommand() *cobra.Command {
	send := &sendCommand{app: a, expires: lifetimeFlag(time.Hour)}
	cmd := &cobra.Command{
		Use:   "send PATH|-",
		Short: "Send a file or standard input straight to another person",
		Long: `Print a code and a link, and wait. Whoever has either gets the bytes through the
server, which stores none of them, with haul receive, curl or a browser.

It ends once a receiver has everything. If it is interrupted, the same command
gives the same code again, and the receiver goes on where it was.`,
		Example: `  haul send video.mkv
  tar -c photos | haul send - --name photos.tar`,
		Args: cobra.MatchAll(atLeastOne("a file's path, or - for standard input"), atMostOne("file"), send.checkArgs),
		RunE: a.withClient(send.run),
	}
	cmd.Flags().StringVar(&send.name, "name", "", "offer it under this `name`")
	cmd.Flags().Var(&send.expires, "expires", "how long the code lets a receiver in, up to 7d")
	cmd.Flags().Var(&send.limitRate, "limit-rate", "move at most this much a second, such as 20M or 100Mbit")
	return cmd
}

func (send *sendCommand) checkArgs(_ *cobra.Command, args []string) error {
	switch path := args[0]; {
	case send.expires <= 0 || time.Duration(send.expires) > maxCodeLifetime:
		return usageErrorf("a code lasts for up to 7d; for longer, use haul put and haul share")
	case path == "-" && send.tokenFile == "-":
		return usageErrorf("standard input cannot hold both the token and the file")
	case path != "-" && isFolder(path):
		return usageErrorf("%s is a folder, and send takes one file; send it as an archive: tar -c FOLDER | haul send - --name FOLDER.tar", path)
	}
	return nil
}

func (send *sendCommand) run(ctx context.Context, c *client.Client, args []string) error {
	path, name := args[0], send.name
	if path != "-" {
		name = cmp.Or(name, filepath.Base(path))
	}
	name, note := names.FromLocal(cmp.Or(name, names.Anonymous))
	if note != "" {
		send.warn("%s", note)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var offer control.Offer
	opts := client.SendOptions{
		ExpiresIn: time.Duration(send.expires), LimitRate: int64(send.limitRate), OnPeer: send.peerNotes("receiver"),
		OnOffer: func(o control.Offer) {
			offer = o
			if err := send.result(o, "Code: "+o.Code, "Link: "+o.URL); err != nil {
				cancel(err)
			}
			send.aside("On the other machine: haul receive %s", o.URL)
			send.aside("The code works once, within %v. Keep this running until then.", send.expires)
		},
	}
	stop := func() {}
	if path != "-" || !isTerminal(os.Stdin) {
		opts.Progress, stop = send.startProgress(name)
	}
	var result client.Result
	var err error
	if path == "-" {
		result, err = c.Send(ctx, os.Stdin, name, opts)
	} else {
		result, err = c.SendFile(ctx, path, name, opts)
	}
	stop()
	switch code := control.CodeOf(err); {
	case err == nil:
		return send.confirm(newLiveResult(result, ""), fmt.Sprintf("Sent %s (%s)", name, describeCost(result, result.File.Size)))
	case code == control.CodeExpired:
		return withHint(err, "run the command again for a new code; --expires gives it more time")
	case code == control.CodeNotFound:
		return withHint(err, "the server is older than this program; upgrade it")
	case code == control.CodeLimitExceeded:
		return withHint(err, "try again later")
	case offer.Size == control.UnknownSize && code != control.CodeUnauthorized:
		return withHint(err, "a stream cannot be resumed; run the command again, and pass on its new code")
	case errors.Is(err, client.ErrSourceChanged) || offer.Code == "":
		return err
	}
	return withTransferHint(err, true)
}

// peerNotes returns what tells of the other side of a live send.
func (c *console) peerNotes(other string) func(present bool) {
	return func(present bool) {
		if present && !c.quiet {
			c.message("The " + other + " has joined.")
		} else if !c.quiet {
			c.message("The " + other + " has left; waiting.")
		}
	}
}

// A liveResult is what send and receive print with --json at their end.
type liveResult struct {
	Name        string `json:"name"`
	Size        int64  `json:"size"`
	BLAKE3      string `json:"blake3"`
	Transferred int64  `json:"bytes_transferred"`
	Unchanged   bool   `json:"unchanged"`
	Path        string `json:"path,omitempty"`
}

func newLiveResult(r client.Result, path string) liveResult {
	return liveResult{Name: r.File.Name, Size: r.File.Size, BLAKE3: r.File.BLAKE3, Transferred: r.Transferred, Unchanged: r.Unchanged, Path: path}
}
