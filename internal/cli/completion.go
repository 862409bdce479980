package cli

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/haul/haul/api/client"
)

// A person is waiting at the Tab key, so a completion gives what it has after this much.
const (
	completionTime    = 2 * time.Second
	completionEntries = 10_000
)

// addCompletionCommand adds cobra's command, which on its own would answer a
// missing or unknown shell with its help and exit status 0.
func addCompletionCommand(root *cobra.Command) {
	root.InitDefaultCompletionCmd()
	cmd := subcommand(root, "completion")
	cmd.Short = "Print a script that completes commands and stored names in a shell"
	cmd.Args = cobra.ArbitraryArgs
	cmd.RunE = func(*cobra.Command, []string) error {
		return usageErrorf("completion needs a shell: bash, zsh, fish or powershell")
	}
}

func completeFlag(cmd *cobra.Command, flag string, complete cobra.CompletionFunc) {
	if err := cmd.RegisterFlagCompletionFunc(flag, complete); err != nil {
		panic(err) // the command has no such flag
	}
}

// firstArgument limits a completion to commands that have no argument yet.
func firstArgument(complete cobra.CompletionFunc) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) > 0 {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return complete(cmd, args, typed)
	}
}

// completeNames offers stored names up to their next slash, as a shell does with folders.
func (a *app) completeNames(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	directive := cobra.ShellCompDirectiveNoFileComp
	offers := a.askServer(cmd, func(ctx context.Context, c *client.Client, offer func(string) bool) {
		for file, err := range c.List(ctx, client.ListOptions{Prefix: typed}) {
			rest, matches := strings.CutPrefix(file.Name, typed)
			if part, _, isFolder := strings.Cut(rest, "/"); isFolder {
				rest = part + "/"
				directive |= cobra.ShellCompDirectiveNoSpace
			}
			if err != nil || matches && !offer(typed+rest) {
				return
			}
		}
	})
	return offers, directive
}

func (a *app) completeTransfers(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	return a.askServer(cmd, func(ctx context.Context, c *client.Client, offer func(string) bool) {
		for t, err := range c.Transfers(ctx, client.TransfersOptions{}) {
			if err != nil || strings.HasPrefix(t.ID, typed) && !offer(t.ID) {
				return
			}
		}
	}), cobra.ShellCompDirectiveNoFileComp
}

// askServer collects what ask offers, sorted and without repeats. Offer returns false
// once there is enough. A failure only shortens the list: it would garble the prompt.
func (a *app) askServer(cmd *cobra.Command, ask func(ctx context.Context, c *client.Client, offer func(string) bool)) []string {
	ctx, cancel := context.WithTimeout(cmd.Context(), completionTime)
	defer cancel()
	if a.tokenFile == "-" || a.password.file == "-" {
		return nil
	}
	t, err := a.chooseTarget(ctx)
	if err != nil {
		return nil
	}
	var offers []string
	a.retryFor, a.quiet, a.password.noPrompt = 0, true, true
	_ = a.connect(ctx, t, func(c *client.Client) error {
		ask(ctx, c, func(text string) bool {
			if shellSafe(text) {
				offers = append(offers, text)
			}
			return len(offers) < completionEntries
		})
		return nil
	})
	slices.Sort(offers)
	return slices.Compact(offers)
}

// shellSafe reports whether text from a server can be offered. The shell shows it
// unescaped, and the completion scripts of some shells expand what they are given.
func shellSafe(text string) bool {
	return stream{terminal: true}.escape(text) == text && !strings.ContainsAny(text, "$`<>")
}
