package cli

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/units"
)

// A linkMaker is what the commands share and drop have in common.
type linkMaker struct {
	*app
	request control.LinkRequest
	expires lifetimeFlag
	chosen  passwordFlags
	ask     bool
}

func (a *app) newLinkMaker(kind string) *linkMaker {
	return &linkMaker{app: a, request: control.LinkRequest{Kind: kind}, expires: lifetimeFlag(7 * 24 * time.Hour)}
}

func (m *linkMaker) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.Var(&m.expires, "expires", "end the link after this long, or never")
	flags.StringVar(&m.request.Label, "label", "", "a `text` for the link's page and for haul link ls")
	flags.BoolVar(&m.ask, "ask-password", false, "ask for a password for the link at a hidden prompt")
	m.chosen.register(cmd)
	cmd.MarkFlagsMutuallyExclusive("password", "password-file", "ask-password")
}

func (a *app) newShareCommand() *cobra.Command {
	m := a.newLinkMaker(control.KindShare)
	var byID bool
	cmd := &cobra.Command{
		Use:   "share NAME",
		Short: "Make a link that gives a file or a folder",
		Long: `Make a link that gives a file or a folder to anyone who has it, in a browser or
with haul get. A file's link stays with the version that is newest now.`,
		Example: `  haul share report.pdf --downloads 1
  haul share photos/2026/ --expires 30d --ask-password`,
		Args:              cobra.MatchAll(atLeastOne("the name of a file or a folder"), atMostOne("name")),
		ValidArgsFunction: firstArgument(a.completeNames),
		PreRunE: func(_ *cobra.Command, args []string) error {
			switch {
			case args[0] == "": // most likely a shell variable that was never set
				return usageErrorf("the name is empty; to share everything, give /")
			case byID:
				m.request.File = args[0]
			default:
				m.request.Name = args[0]
			}
			return nil
		},
		RunE: a.withClient(m.run),
	}
	cmd.Flags().Var((*countFlag)(&m.request.MaxDownloads), "downloads", "allow only this many downloads of each file")
	cmd.Flags().BoolVar(&byID, "id", false, "take the argument as the id of one version")
	m.register(cmd)
	return cmd
}

func (a *app) newDropCommand() *cobra.Command {
	m := a.newLinkMaker(control.KindDrop)
	cmd := &cobra.Command{
		Use:   "drop",
		Short: "Make a link that takes files",
		Long: `Make a link through which anyone who has it can add files, in a browser or with
haul put --url LINK. Senders cannot see or replace any file.`,
		Example: "  haul drop --into inbox/acme/ --max-size 10G",
		Args:    cobra.NoArgs,
		RunE:    a.withClient(m.run),
	}
	flags := cmd.Flags()
	flags.StringVar(&m.request.Name, "into", "", "store the files under this `prefix` (default drops/ID/)")
	flags.Var((*units.Size)(&m.request.MaxSize), "max-size", "take at most this much in all, such as 10G")
	flags.Var((*countFlag)(&m.request.MaxFiles), "max-files", "take at most this many files")
	m.register(cmd)
	completeFlag(cmd, "into", a.completeNames)
	return cmd
}

func (m *linkMaker) run(ctx context.Context, c *client.Client, _ []string) (err error) {
	if m.request.Password, err = m.choosePassword(ctx); err != nil {
		return err
	}
	m.request.ExpiresIn = m.expires.seconds()
	link, err := c.CreateLink(ctx, m.request)
	if err != nil {
		return err
	}
	if err := m.result(link, link.URL); err != nil || m.json {
		return err
	}
	does := "gives"
	if link.Kind == control.KindDrop {
		does = "adds files to"
	}
	m.aside("This link, shown only once, %s %s. Expires: %s. Used: %s.",
		does, cmp.Or(link.Name, "the top folder"), formatExpiry(link.Expires), describeLinkUse(link))
	m.aside("End it with: haul link revoke %s", link.ID)
	return nil
}

func (m *linkMaker) choosePassword(ctx context.Context) (string, error) {
	if !m.ask {
		return m.chosen.read(ctx)
	}
	first, err := m.askPassword(ctx, "A password for the link")
	if errors.Is(err, errNoTerminal) {
		return "", withHint(err, "give it with --password-file")
	} else if err != nil {
		return "", err
	}
	second, err := m.askPassword(ctx, "The same again")
	if err == nil && first != second {
		err = errors.New("the two passwords differ, so no link was made")
	}
	return first, err
}
