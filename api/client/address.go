package client

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"

	"github.com/haul/haul/api/control"
)

// A LinkURL is the URL of a share or a drop, taken apart.
type LinkURL struct {
	// Server is the server's address, as [Client.URL] gives it.
	Server string
	// Kind is [control.KindShare] or [control.KindDrop].
	Kind   string
	Secret string
	// Name is that of the file which the URL points to within the link, if any.
	Name string
}

// ParseLinkURL takes apart a URL whose path has /s/SECRET or /d/SECRET in it, perhaps
// after a sub-path and before a name. It reports false for any other text.
func ParseLinkURL(text string) (LinkURL, bool) {
	_, link, _ := parseURL(text)
	return link, link.Secret != ""
}

var (
	wholeLink = regexp.MustCompile(`(?s)^(.*?)/([sd])/([\w-]{20,})(?:/(.*))?$`)
	// A link that was cut short or mistyped is still no server to show a token to.
	brokenLink = regexp.MustCompile(`^(.*)/([sd])/([^/]+)()$`)
	linkKinds  = map[string]string{"s": control.KindShare, "d": control.KindDrop}
)

// parseURL returns a server's address, and the link that text goes on to, if it does.
// Its errors do not quote text, which may hold a secret.
func parseURL(text string) (server *url.URL, link LinkURL, err error) {
	text = strings.TrimSpace(text)
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" {
		return nil, link, errors.New("the server's address is not a URL like https://haul.example.org or 127.0.0.1:8420")
	}
	if u.User != nil {
		return nil, link, errors.New("the server's address holds a user name; leave it out, and give a token instead")
	}
	server = &url.URL{Scheme: u.Scheme, Host: strings.ToLower(u.Host), Path: strings.TrimRight(u.Path, "/")}
	switch u.Scheme {
	case "http", "https":
	case "ws", "wss": // such a URL is likely to be that of the endpoint itself
		server.Scheme = "http" + strings.TrimPrefix(u.Scheme, "ws")
		server.Path = strings.TrimSuffix(server.Path, "/camp")
	default:
		return nil, link, fmt.Errorf("the server's address starts with %q; use http or https", u.Scheme)
	}
	for _, pattern := range []*regexp.Regexp{wholeLink, brokenLink} {
		if m := pattern.FindStringSubmatch(server.Path); m != nil {
			server.Path = strings.TrimRight(m[1], "/")
			link = LinkURL{Server: server.String(), Kind: linkKinds[m[2]], Secret: m[3], Name: m[4]}
			break
		}
	}
	if u.Query().Has("zip") { // the name is that of the archive
		link.Name = ""
	}
	return server, link, nil
}
