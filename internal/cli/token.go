package cli

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/units"
)

var scopes = []string{control.ScopeRead, control.ScopeWrite, control.ScopeDelete, control.ScopeShare, control.ScopeAdmin}

func (a *app) newTokenCommand() *cobra.Command {
	return newGroup("token", "Create, list and revoke tokens", a.newTokenCreateCommand(), &cobra.Command{
		Use:     "ls",
		Aliases: []string{"list"},
		Short:   "List tokens; with --quiet, only their ids",
		Args:    cobra.NoArgs,
		RunE:    a.withClient(a.listTokens),
	}, &cobra.Command{
		Use:               "revoke ID...",
		Aliases:           []string{"rm"},
		Short:             "End tokens, with their connections and their links",
		Args:              atLeastOne("an id that haul token ls lists"),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              a.withClient(a.revokeTokens),
	})
}

func (a *app) newTokenCreateCommand() *cobra.Command {
	var request control.TokenRequest
	var expires lifetimeFlag
	cmd := &cobra.Command{
		Use:     "create --scope SCOPE,...",
		Short:   "Make a token, and print it this once",
		Example: "  haul token create --scope write --prefix backups/ --quota 100G --label nightly",
		Args:    cobra.NoArgs,
		PreRunE: func(*cobra.Command, []string) (err error) {
			request.ExpiresIn = expires.seconds()
			request.Scopes, err = parseScopes(request.Scopes)
			return err
		},
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			token, err := c.CreateToken(ctx, request)
			if err != nil {
				return err
			}
			if err := a.result(token, token.Secret); err != nil || a.json {
				return err
			}
			a.aside("This token, shown only once, has the scopes %s. Expires: %s.", strings.Join(token.Scopes, ", "), formatExpiry(token.Expires))
			a.aside("End it with: haul token revoke %s", token.ID)
			return nil
		}),
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&request.Scopes, "scope", nil, "a `list` of what the token may do: "+strings.Join(scopes, ", "))
	flags.StringVar(&request.Prefix, "prefix", "", "reach only names that start with this `prefix`")
	flags.Var((*units.Size)(&request.Quota), "quota", "store at most this much, such as 100G")
	flags.Var(&expires, "expires", "end the token after this long, such as 90d")
	flags.StringVar(&request.Label, "label", "", "a `text` for haul token ls")
	completeFlag(cmd, "scope", cobra.FixedCompletions(scopes, cobra.ShellCompDirectiveNoFileComp))
	completeFlag(cmd, "prefix", a.completeNames)
	return cmd
}

func parseScopes(given []string) ([]string, error) {
	words := strings.Fields(strings.ToLower(strings.Join(given, " ")))
	if len(words) == 0 {
		return nil, usageErrorf("a token needs --scope, with some of %s", strings.Join(scopes, ", "))
	}
	for _, word := range words {
		if !slices.Contains(scopes, word) {
			return nil, usageErrorf("%q is no scope; there are %s", word, strings.Join(scopes, ", "))
		}
	}
	return words, nil
}

func (a *app) listTokens(ctx context.Context, c *client.Client, _ []string) error {
	return printTable(a.console, c.Tokens(ctx, client.TokensOptions{}), "ID SCOPES USED EXPIRES PREFIX LABEL", "No tokens.",
		func(t control.Token) []string {
			return []string{
				t.ID, strings.Join(t.Scopes, ","), formatUse(t.Used, t.Quota, units.FormatSize),
				formatExpiry(t.Expires), cmp.Or(t.Prefix, "-"), cmp.Or(t.Label, "-"),
			}
		})
}

func (a *app) revokeTokens(ctx context.Context, c *client.Client, ids []string) error {
	return forEach(ctx, a.console, ids, func(id string) error {
		if err := c.RevokeToken(ctx, id); control.CodeOf(err) == control.CodeNotFound {
			return withHint(err, "haul token ls lists the tokens' ids")
		} else if err != nil {
			return err
		}
		return a.confirm(map[string]string{"id": id}, "Revoked "+id)
	})
}
