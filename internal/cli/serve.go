package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/haul/haul/internal/server"
	"github.com/haul/haul/internal/server/site"
	"github.com/haul/haul/internal/transfer"
	"github.com/haul/haul/internal/units"
)

type serveCommand struct {
	config              server.Config
	listen              string
	logLevel, logFormat string
}

func newServeCommand() *cobra.Command {
	s := &serveCommand{config: server.Config{Engine: transfer.Config{
		MaxSize: transfer.DefaultMaxSize, IdleExpiry: transfer.DefaultIdleExpiry,
		MinFree: transfer.DefaultMinFree, SweepEvery: transfer.DefaultSweepEvery,
	}}}
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run a server",
		Long: `Run a server. Each flag is also a variable: HAUL_LISTEN for --listen, and so on.

HAUL_ADMIN_TOKEN sets the admin token. Without it, the first start makes one,
shows it once, and leaves it in the data folder.`,
		Args: cobra.NoArgs,
		PreRunE: func(cmd *cobra.Command, _ []string) error {
			return errors.Join(flagsFromEnvironment(cmd.LocalNonPersistentFlags()), checkStorageFlags(&s.config), checkLimitFlags(&s.config.Limits), s.check())
		},
		RunE: func(cmd *cobra.Command, _ []string) error { return s.run(cmd.Context()) },
	}
	flags := cmd.Flags()
	flags.StringVar(&s.listen, "listen", "127.0.0.1:8420", "the `address` to listen on; :8420 is every interface")
	flags.StringVar(&s.config.Data, "data", defaultDataFolder(), "the `folder` for the catalog and, without --storage, the files")
	flags.Var((*units.Size)(&s.config.Engine.MaxSize), "max-size", "the largest file to accept")
	flags.Var((*units.Duration)(&s.config.Engine.IdleExpiry), "transfer-expiry", "delete an unfinished transfer after this long without progress")
	flags.Var((*units.Size)(&s.config.Engine.MinFree), "min-free", "refuse an upload that would leave less disk space than this")
	flags.Var((*units.Duration)(&s.config.Engine.SweepEvery), "sweep-every", "how often to delete what has expired")
	flags.StringVar(&s.config.Site.PublicURL, "public-url", "", "the `URL` under which people reach the server; it may have a path")
	flags.StringVar(&s.config.TLSCert, "tls-cert", "", "serve HTTPS with the certificate chain in this PEM `file`")
	flags.StringVar(&s.config.TLSKey, "tls-key", "", "the PEM `file` of its private key")
	flags.StringSliceVar(&s.config.Site.TrustedProxies, "trusted-proxy", nil, "believe the X-Forwarded headers from these `addresses` or networks")
	flags.StringSliceVar(&s.config.Site.Origins, "cors-origin", nil, "let the pages of these `origins` use the server")
	flags.StringArrayVar(&s.config.Webhooks.URLs, "webhook", nil, "post events to this `URL`; repeat it, or separate several by spaces")
	flags.StringVar(&s.config.Webhooks.Secret, "webhook-secret", "", "the `secret` that signs them; better set HAUL_WEBHOOK_SECRET")
	flags.StringVar(&s.logFormat, "log-format", "text", "the log's `format`: text or json")
	flags.Var((*units.Duration)(&s.config.Drain), "drain", "when stopping, give clients this long to finish or move on (default 1s, or 10s with --database)")
	flags.StringSliceVar(&s.config.Gateways, "gateway", nil, "also speak these `protocols`: cryo, crsp, yamp, clasp")
	addLimitFlags(flags, &s.config.Limits)
	addStorageFlags(flags, &s.config)
	flags.StringVar(&s.logLevel, "log-level", "info", "the least `level` to log: debug, info, warn or error")
	return cmd
}

// flagsFromEnvironment gives each flag that the command line left out the value of its variable.
func flagsFromEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(flag *pflag.Flag) {
		variable := "HAUL_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		if value := strings.TrimSpace(os.Getenv(variable)); value != "" && !flag.Changed && flag.Name != "help" {
			if setErr := flag.Value.Set(value); setErr != nil {
				err = usageErrorf("%s: %w", variable, setErr)
			}
		}
	})
	return err
}

// defaultDataFolder does not depend on the working folder, so that a server finds its files from anywhere.
func defaultDataFolder() string {
	if dir := os.Getenv("XDG_DATA_HOME"); filepath.IsAbs(dir) {
		return filepath.Join(dir, "haul")
	}
	if runtime.GOOS == "darwin" || runtime.GOOS == "windows" {
		if dir, err := os.UserConfigDir(); err == nil {
			return filepath.Join(dir, "haul", "data")
		}
	} else if home, err := os.UserHomeDir(); err == nil {
		return filepath.Join(home, ".local", "share", "haul")
	}
	return ""
}

func (s *serveCommand) check() (err error) {
	var level slog.Level
	if level.UnmarshalText([]byte(s.logLevel)) != nil {
		return usageErrorf("--log-level is debug, info, warn or error, not %q", s.logLevel)
	}
	switch options := (&slog.HandlerOptions{Level: level}); strings.ToLower(s.logFormat) {
	case "text":
		s.config.Log = slog.New(slog.NewTextHandler(os.Stderr, options))
	case "json":
		s.config.Log = slog.New(slog.NewJSONHandler(os.Stderr, options))
	default:
		return usageErrorf("--log-format is text or json, not %q", s.logFormat)
	}

	s.config.Webhooks.URLs = strings.Fields(strings.Join(s.config.Webhooks.URLs, " "))
	_, siteErr := site.New(s.config.Site)
	s.config.Gateways, err = server.ParseGateways(s.config.Gateways)
	if err := errors.Join(err, siteErr, s.config.Webhooks.Check()); err != nil {
		return usageError{err}
	}

	switch engine := &s.config.Engine; {
	case s.config.Data == "":
		return usageErrorf("name a folder for the stored files with --data")
	case engine.MaxSize == 0:
		return usageErrorf("--max-size must be more than 0")
	case engine.IdleExpiry < time.Second || engine.SweepEvery < 100*time.Millisecond:
		return usageErrorf("--transfer-expiry must be at least 1s, and --sweep-every 100ms")
	default:
		engine.SweepEvery = min(engine.SweepEvery, engine.IdleExpiry/2)
		engine.MinFree = max(engine.MinFree, 1) // to the engine, 0 means its default
	}

	if s.config.Drain == 0 && s.config.Database != "" {
		s.config.Drain = server.DefaultSharedDrain
	}
	s.config.Drain = cmp.Or(s.config.Drain, server.DefaultDrain)

	s.listen = strings.TrimSuffix(strings.TrimPrefix(s.listen, "http://"), "/")
	if _, err := strconv.ParseUint(s.listen, 10, 16); err == nil {
		s.listen = "127.0.0.1:" + s.listen
	}
	if _, _, err := net.SplitHostPort(s.listen); err != nil {
		return usageErrorf("--listen is an address and a port, like 127.0.0.1:8420 or :8420, not %q", s.listen)
	}
	if text := os.Getenv("HAUL_ADMIN_TOKEN"); text != "" {
		if s.config.AdminToken, err = readToken(strings.NewReader(text)); err != nil {
			return usageErrorf("HAUL_ADMIN_TOKEN: %w", err)
		}
	}
	return nil
}

func (s *serveCommand) run(ctx context.Context) error {
	// Listening comes first, so that a start that fails does not use up the one showing of the token.
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", s.listen)
	if err != nil {
		return withHint(err, "stop what is using the address, or choose another with --listen")
	}
	defer listener.Close()
	srv, err := server.Open(ctx, s.config)
	if err != nil {
		return err
	}
	s.greet(s.localURL(listener.Addr().(*net.TCPAddr)), srv.NewAdminToken)
	err = srv.Serve(ctx, listener)
	s.config.Log.Info("stopping")
	return errors.Join(err, srv.Close())
}

// localURL returns the address under which this machine reaches a listener.
func (s *serveCommand) localURL(addr *net.TCPAddr) string {
	if addr.IP.IsUnspecified() {
		addr = &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: addr.Port}
	}
	if s.config.TLSCert != "" {
		return "https://" + addr.String()
	}
	return "http://" + addr.String()
}

func (s *serveCommand) greet(url, newToken string) {
	data, err := filepath.Abs(s.config.Data)
	if err != nil {
		data = s.config.Data
	}
	text := fmt.Sprintf("Haul is listening on %s\nIts data is in %s\n", url, data)
	if s.config.Database != "" {
		text = fmt.Sprintf("Haul is listening on %s\nIts data is in PostgreSQL and %s\n", url, s.config.S3.URL)
	}
	if public := strings.TrimRight(s.config.Site.PublicURL, "/"); public != "" {
		url = public
		text += fmt.Sprintf("Its public address is %s\n", url)
	}
	if newToken != "" {
		text += fmt.Sprintf("\nThe admin token, shown only this once: %s\n", newToken)
	}
	text += fmt.Sprintf("\nOpen it in a browser:\n  %s/%s\n", url, s.signIn(newToken))
	program := shellWord(os.Args[0])
	login := program + " login " + url
	if tokenFile := filepath.Join(data, server.AdminTokenFile); exists(tokenFile) {
		login += " --token-file " + shellWord(tokenFile)
	}
	text += fmt.Sprintf("\nTry this in another terminal:\n  %s\n  %[2]s put FILE\n  %[2]s ls\n  %[2]s get FILE -o copy\n\n", login, program)
	fmt.Print(text)
}

// signIn returns the fragment that signs the page in, or "" where the token would end up in a log on every start.
func (s *serveCommand) signIn(token string) string {
	const makeRunData = "haul-data"
	if token == "" && s.config.AdminToken == "" && (isTerminal(os.Stdout) || s.config.Data == makeRunData) {
		if file, err := os.Open(filepath.Join(s.config.Data, server.AdminTokenFile)); err == nil {
			defer file.Close()
			token, _ = readToken(file) // without a token, the page asks for one
		}
	}
	if token == "" {
		return ""
	}
	return "#token=" + url.QueryEscape(token)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// shellWord quotes text if a shell would not take it as one word.
func shellWord(text string) string {
	switch {
	case !strings.ContainsAny(text, " \t'\"$&|;<>()*?[]#~!`"):
		return text
	case runtime.GOOS == "windows":
		return `"` + text + `"`
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
