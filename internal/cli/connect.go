package cli

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/time/rate"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/socket"
)

const defaultURL = "http://127.0.0.1:8420"

// A target is a server and the token to show it, or a link.
type target struct {
	url string // holds the secret, if linkKind is set
	credential
	linkKind, password string
}

// withClient returns a cobra RunE that calls run with a client for the chosen server.
func (a *app) withClient(run func(ctx context.Context, c *client.Client, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		ctx := cmd.Context()
		t, err := a.chooseTarget(ctx)
		if err != nil {
			return err
		}
		return a.connect(ctx, t, func(c *client.Client) error { return run(ctx, c, args) })
	}
}

// connect calls use with a client that it closes afterwards.
func (a *app) connect(ctx context.Context, t target, use func(*client.Client) error) error {
	if t.linkKind != "" {
		return a.connectByLink(ctx, t, use)
	}
	c, err := a.newClient(t)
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

func (a *app) newClient(t target) (*client.Client, error) {
	web, err := httpClientTrusting(cmp.Or(a.caFile, strings.TrimSpace(os.Getenv("HAUL_CA_FILE"))))
	if err != nil {
		return nil, err
	}
	notices := rate.Sometimes{Interval: 5 * time.Second}
	return client.New(t.url, client.Options{
		Token: t.token, Password: t.password, HTTPClient: web,
		RetryFor: cmp.Or(time.Duration(a.retryFor), -1),
		OnRetry: func(err error, _ time.Duration) {
			notices.Do(func() { a.aside("haul: %v; trying again", err) })
		},
	})
}

// httpClientTrusting returns a client that trusts the system's authorities, and those in caFile if it is set.
func httpClientTrusting(caFile string) (*http.Client, error) {
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.DialContext = socket.Dialer(transport.DialContext)
	if caFile == "" {
		return &http.Client{Transport: transport}, nil
	}
	certificates, err := readText(caFile, 4<<20)
	if err != nil {
		return nil, fmt.Errorf("read the certificates in %s: %w", caFile, err)
	}
	pool, err := x509.SystemCertPool()
	if err != nil {
		pool = x509.NewCertPool()
	}
	if !pool.AppendCertsFromPEM([]byte(certificates)) {
		return nil, withHint(fmt.Errorf("%s holds no certificate", caFile), "give a PEM file, with a line that says BEGIN CERTIFICATE")
	}
	transport.TLSClientConfig = &tls.Config{RootCAs: pool}
	return &http.Client{Transport: transport}, nil
}

// chooseTarget takes the server and the token from the flags, else the environment,
// else the saved logins, which it reads only if it has to. A link goes with no token.
func (a *app) chooseTarget(ctx context.Context) (t target, err error) {
	if t.url, err = chooseURL(a.url); err != nil {
		return t, err
	}
	if link, ok := client.ParseLinkURL(t.url); ok {
		return target{url: t.url, linkKind: link.Kind}, nil
	}
	if a.password.given() {
		return t, usageErrorf("a password opens a link, but %s is a server's own address", t.url)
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

// chooseURL returns the server's address in the spelling under which logins are saved, or a link as it was given.
func chooseURL(given string) (string, error) {
	url := cmp.Or(strings.TrimSpace(given), strings.TrimSpace(os.Getenv("HAUL_URL")))
	if url == "" {
		saved, err := loadLogins()
		if err != nil {
			return "", err
		}
		url = cmp.Or(saved.Default, defaultURL)
	}
	if _, ok := client.ParseLinkURL(url); ok {
		return url, nil
	}
	c, err := client.New(url, client.Options{})
	if err != nil {
		return "", usageError{err}
	}
	defer c.Close()
	return c.URL(), nil
}
