package cli

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/time/rate"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/names"
)

const defaultURL = "http://127.0.0.1:8420"

// A target is a server and the token to show it.
type target struct {
	url string
	credential
}

// withClient returns a cobra RunE that calls run with a client for the chosen server.
func (a *app) withClient(run func(ctx context.Context, c *client.Client, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		ctx := cmd.Context()
		t, err := a.chooseTarget(ctx)
		if err != nil {
			return err
		}
		return a.connect(t, func(c *client.Client) error { return run(ctx, c, args) })
	}
}

// connect calls use with a client that it closes afterwards.
func (a *app) connect(t target, use func(*client.Client) error) error {
	notices := rate.Sometimes{Interval: 5 * time.Second}
	c, err := client.New(t.url, client.Options{
		Token:    t.token,
		RetryFor: cmp.Or(time.Duration(a.retryFor), -1),
		OnRetry: func(err error, _ time.Duration) {
			notices.Do(func() { a.aside("haul: %v; trying again", err) })
		},
	})
	if err != nil {
		return err
	}
	defer c.Close()
	err = use(c)
	if control.CodeOf(err) == control.CodeUnauthorized {
		return withHint(err, "%s refused the token from %s; get a valid one, then run haul login", t.url, t.source)
	}
	return err
}

// chooseTarget takes the server and the token from the flags, else the environment,
// else the saved logins, which it reads only if it has to.
func (a *app) chooseTarget(ctx context.Context) (t target, err error) {
	if t.url, err = chooseURL(a.url); err != nil {
		return t, err
	}
	if t.credential, err = a.givenCredential(ctx); err != nil || t.token != "" {
		return t, err
	}
	saved, err := loadLogins()
	if err != nil {
		return t, err
	}
	// A saved token is looked up by URL, so that no other server ever sees it.
	t.credential = credential{saved.Servers[t.url].Token, "the saved login"}
	if t.token == "" {
		return t, withHint(fmt.Errorf("no token for %s", t.url),
			"run haul login %s or set HAUL_TOKEN; a new server leaves its first token in its data folder", t.url)
	}
	return t, nil
}

// chooseURL returns the server's address in the spelling under which logins are saved.
func chooseURL(given string) (string, error) {
	url := cmp.Or(strings.TrimSpace(given), strings.TrimSpace(os.Getenv("HAUL_URL")))
	if url == "" {
		saved, err := loadLogins()
		if err != nil {
			return "", err
		}
		url = cmp.Or(saved.Default, defaultURL)
	}
	c, err := client.New(url, client.Options{})
	if err != nil {
		return "", usageError{err}
	}
	defer c.Close()
	return c.URL(), nil
}

// refTo returns the reference that an argument stands for, given the --id flag.
func refTo(arg string, isID bool) (client.Ref, error) {
	if isID {
		return client.Ref{File: arg}, nil
	}
	return client.Ref{Name: arg}, names.Check(arg)
}
