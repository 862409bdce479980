package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
)

// passwordFlags are the ways to give a link's password on the command line.
type passwordFlags struct {
	text, file nonEmptyFlag
	noPrompt   bool
}

// A nonEmptyFlag refuses the value of a shell variable that was never set,
// which would otherwise leave a link without its password.
type nonEmptyFlag string

func (f *nonEmptyFlag) Set(text string) error {
	if text == "" {
		return errors.New("it is empty")
	}
	*f = nonEmptyFlag(text)
	return nil
}

func (f nonEmptyFlag) String() string { return string(f) }

func (nonEmptyFlag) Type() string { return "string" }

func (f *passwordFlags) register(cmd *cobra.Command) {
	cmd.Flags().Var(&f.text, "password", "the link's `password`; other users of this machine can see command lines")
	cmd.Flags().Var(&f.file, "password-file", "read the link's password from this `file`; - is standard input")
	cmd.MarkFlagsMutuallyExclusive("password", "password-file")
}

func (f *passwordFlags) given() bool { return f.text != "" || f.file != "" }

// read returns the password that the flags give, or "".
func (f *passwordFlags) read(ctx context.Context) (string, error) {
	if f.file == "" {
		return string(f.text), nil
	}
	text, err := interruptibly(ctx, func() (string, error) { return readText(string(f.file), maxTokenText) })
	switch text = strings.TrimRight(text, "\r\n"); {
	case err != nil:
		return "", fmt.Errorf("read the password from %s: %w", f.file, err)
	case text == "" || strings.ContainsAny(text, "\r\n"):
		return "", withHint(fmt.Errorf("%s is empty, or has more than one line", f.file), "give the password alone, on one line")
	}
	return text, nil
}

var errNoTerminal = errors.New("there is no terminal at which to ask for a password")

// askPassword asks a person, also if standard input is a pipe that holds an upload.
func (c *console) askPassword(ctx context.Context, what string) (password string, err error) {
	terminal := os.Stdin
	if !c.stderr.terminal {
		return "", errNoTerminal
	} else if !isTerminal(terminal) {
		if terminal, err = os.Open("/dev/tty"); err != nil {
			return "", errNoTerminal
		}
		defer terminal.Close()
	}
	if password, err = promptHidden(ctx, terminal, what); err == nil && password == "" {
		err = errors.New("no password was typed")
	}
	return password, err
}

// connectByLink is connect for a link. It tries the link first, so that it can
// ask for a password before use has read or written anything.
func (a *app) connectByLink(ctx context.Context, t target, use func(*client.Client) error) (err error) {
	const maxPrompts = 3
	a.byLink = true
	if t.password, err = a.password.read(ctx); err != nil {
		return err
	} else if t.password == "" {
		t.password = os.Getenv("HAUL_PASSWORD")
	}
	mayAsk := t.password == "" && !a.password.noPrompt
	for prompts := 0; ; prompts++ {
		c, err := a.newClient(t)
		if err != nil {
			return err
		}
		if _, err = c.Whoami(ctx); err == nil {
			return errors.Join(use(c), c.Close())
		}
		_ = c.Close() // it never fails
		if control.CodeOf(err) != control.CodePasswordRequired || !mayAsk || prompts == maxPrompts {
			return err
		}
		if prompts > 0 {
			a.warn("%v", err)
		}
		refusal := err
		if t.password, err = a.askPassword(ctx, "The link's password"); errors.Is(err, errNoTerminal) {
			return refusal
		} else if err != nil {
			return err
		}
	}
}
