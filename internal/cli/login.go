package cli

import (
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
)

func (a *app) newLoginCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "login [URL]",
		Short: "Check a token and save it for later commands",
		Long: `Check a token with a server, save it, and make that server the default.

The token comes from --token-file, HAUL_TOKEN, standard input or a hidden prompt,
in that order. A saved token is only ever sent to the URL it was saved for.`,
		Example: `  haul login https://files.example.com
  haul login < haul-data/admin-token`,
		Args:              atMostOne("URL"),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return a.login(cmd.Context(), a.url)
			}
			if a.url != "" {
				return usageErrorf("give the URL once, as the argument or with --url")
			}
			return a.login(cmd.Context(), args[0])
		},
	}
}

func (a *app) login(ctx context.Context, url string) error {
	path, err := loginsPath()
	if err != nil {
		return err
	}
	var t target
	if t.url, err = chooseURL(url); err != nil {
		return err
	}
	if _, ok := client.ParseLinkURL(t.url); ok {
		return usageErrorf("a link needs no login; give it to haul get, or to haul put with --url")
	}
	if t.credential, err = a.givenCredential(ctx); err == nil && t.token == "" {
		t.credential, err = stdinCredential(ctx)
	}
	if err != nil {
		return err
	}
	return a.connect(ctx, t, func(c *client.Client) error {
		identity, err := c.Whoami(ctx)
		if err != nil {
			return err
		}
		if err := saveLogin(path, t.url, t.token); err != nil {
			return err
		}
		if next, _ := chooseURL(""); next != t.url {
			a.aside("haul: HAUL_URL names another server and comes first; unset it to use this login")
		}
		return a.confirm(struct {
			URL string `json:"url"`
			control.Identity
		}{t.url, identity}, fmt.Sprintf("Logged in to %s (%s); the token is saved in %s", t.url, strings.Join(identity.Scopes, ", "), path))
	})
}

// stdinCredential reads a token from standard input, without echo if that is a terminal.
func stdinCredential(ctx context.Context) (credential, error) {
	if !isTerminal(os.Stdin) {
		return readCredential(ctx, "standard input", func() (string, error) { return readToken(os.Stdin) })
	}
	typed, err := promptHidden(ctx, os.Stdin, "Token")
	if err != nil {
		return credential{}, err
	}
	return readCredential(ctx, "the prompt", func() (string, error) { return readToken(strings.NewReader(typed)) })
}
