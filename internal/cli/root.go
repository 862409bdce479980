// Package cli is the haul command: its subcommands and what they print.
//
// Each subcommand has a file of its own and one line in newRootCommand. Those that
// talk to a server run through app.withClient and print through the console.
package cli

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/haul/haul/internal/units"
	"github.com/haul/haul/internal/version"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

// An app holds the global flags and the output of one run of the program.
type app struct {
	*console
	url       string
	tokenFile string
	caFile    string
	retryFor  units.Duration
	// password opens a link. Only some commands have its flags.
	password passwordFlags
}

// Main runs the command in os.Args and returns its exit status.
func Main() int {
	signaled, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// The first signal asks for a checkpoint, with the plain cause context.Canceled.
	// A second one ends the process at once.
	ctx, cancel := context.WithCancel(context.Background())
	context.AfterFunc(signaled, func() {
		stop()
		cancel()
	})

	a := &app{console: newConsole(os.Stdout, os.Stderr), retryFor: units.Duration(10 * time.Minute)}
	root := a.newRootCommand()
	started := false
	beforeEachRun(root, func() { started = true })

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if !started || isUsageError(err) {
		a.reportUsage(cmd, err)
		return exitUsage
	}
	if !errors.Is(err, errReaderLeft) {
		a.report(err)
	}
	return exitFailure
}

func (a *app) newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "haul",
		Short: "Move large files, and resume after any interruption",
		Example: `  haul serve --data haul-data
  haul login < haul-data/admin-token
  haul put backup.tar
  haul get backup.tar -o restored/`,
		Version:       version.String(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("haul {{.Version}}\n")

	flags := root.PersistentFlags()
	flags.StringVar(&a.url, "url", "", "the server's `address`, or a link (else HAUL_URL, the last login, "+defaultURL+")")
	flags.StringVar(&a.tokenFile, "token-file", "", "read the token from this `file` (else HAUL_TOKEN, the saved login)")
	flags.StringVar(&a.caFile, "ca-file", "", "also trust the certificates in this PEM `file` (else HAUL_CA_FILE)")
	flags.Var(&a.retryFor, "retry-for", "keep reconnecting for this long without progress; 0 never does")
	flags.BoolVar(&a.json, "json", false, "print each result as one line of JSON")
	flags.BoolVarP(&a.quiet, "quiet", "q", false, "print no progress and no confirmations")

	root.AddCommand(
		newServeCommand(),
		a.newCheckCommand(),
		a.newMigrateCommand(),
		a.newLoginCommand(),
		a.newPutCommand(),
		a.newGetCommand(),
		a.newSendCommand(),
		a.newReceiveCommand(),
		a.newListCommand(),
		a.newStatCommand(),
		a.newRemoveCommand(),
		a.newTransfersCommand(),
		a.newWatchCommand(),
		a.newShareCommand(),
		a.newDropCommand(),
		a.newLinkCommand(),
		a.newTokenCommand(),
		a.newBackupCommand(),
		a.newVersionCommand(),
	)
	addCompletionCommand(root)
	root.InitDefaultHelpCmd()
	// On its own, cobra's help answers an unknown command with exit status 0.
	subcommand(root, "help").Args = func(_ *cobra.Command, args []string) error {
		_, _, err := root.Find(args)
		return err
	}
	return root
}

func subcommand(parent *cobra.Command, name string) *cobra.Command {
	all := parent.Commands()
	return all[slices.IndexFunc(all, func(cmd *cobra.Command) bool { return cmd.Name() == name })]
}

// newGroup returns a command that only holds others. On its own, cobra would
// answer a missing or unknown one with its help and exit status 0.
func newGroup(name, short string, members ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: name, Aliases: []string{name + "s"}, Short: short, Args: cobra.ArbitraryArgs}
	var choices []string
	for _, member := range members {
		choices = append(choices, member.Name())
	}
	cmd.RunE = func(*cobra.Command, []string) error {
		return usageErrorf("%s needs one of these after it: %s", name, strings.Join(choices, ", "))
	}
	cmd.AddCommand(members...)
	return cmd
}

// beforeEachRun makes every command call f once cobra has accepted its flags and
// arguments. Cobra's own errors have no type, so this is what tells them apart.
func beforeEachRun(cmd *cobra.Command, f func()) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			f()
			return run(cmd, args)
		}
	}
	for _, sub := range cmd.Commands() {
		beforeEachRun(sub, f)
	}
}

// atLeastOne refuses a command line without arguments, naming what is missing.
func atLeastOne(what string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return usageErrorf("%s needs %s", cmd.Name(), what)
		}
		return nil
	}
}

// atMostOne refuses a command line with a second argument.
func atMostOne(what string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) > 1 {
			return usageErrorf("%s takes one %s, but %q is a second", cmd.Name(), what, args[1])
		}
		return nil
	}
}
