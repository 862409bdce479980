// Package site holds what every door over HTTP needs: where the server is seen from
// outside, who is asking, and how a request's body reaches an upload.
package site

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// Config says how a server is reached.
type Config struct {
	// PublicURL, if set, is the address in links. It may have a path.
	PublicURL string
	// TrustedProxies are the addresses or networks whose X-Forwarded headers are believed.
	TrustedProxies []string
	// Origins are those, besides the server's own, whose pages may use it. "*" means any.
	Origins []string
}

// A Site answers questions about requests.
type Site struct {
	public  *url.URL // nil if not configured
	proxies []netip.Prefix
	origins []string
}

// New checks a Config.
func New(config Config) (*Site, error) {
	s := &Site{}
	if config.PublicURL != "" {
		u, err := parseAddress(config.PublicURL)
		if err != nil {
			return nil, fmt.Errorf("the public URL %w", err)
		}
		first, _, _ := strings.Cut(strings.TrimPrefix(u.Path, "/"), "/")
		if slices.Contains([]string{"api", "assets", "camp", "d", "healthz", "live", "metrics", "r", "readyz", "s", "tus"}, first) {
			return nil, fmt.Errorf("the public URL's path starts with /%s, which is one of Haul's own; choose another", first)
		}
		s.public = u
	}
	for _, text := range config.TrustedProxies {
		text = strings.TrimSpace(text)
		network, err := netip.ParsePrefix(text)
		if addr, addrErr := netip.ParseAddr(text); addrErr == nil {
			network, err = addr.Unmap().Prefix(addr.Unmap().BitLen())
		}
		if err != nil {
			return nil, fmt.Errorf("a trusted proxy is an address or a network, like 127.0.0.1 or 10.0.0.0/8, not %q", text)
		}
		s.proxies = append(s.proxies, network)
	}
	for _, text := range config.Origins {
		if text = strings.TrimSpace(text); text != "*" {
			u, err := parseAddress(text)
			if err != nil {
				return nil, fmt.Errorf("the origin %q %w", text, err)
			}
			text = originOf(u)
		}
		s.origins = append(s.origins, text)
	}
	return s, nil
}

func parseAddress(text string) (*url.URL, error) {
	u, err := url.Parse(strings.TrimSpace(text))
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.User != nil || u.RawQuery != "" || u.Fragment != "" {
		return nil, errors.New("must be like https://files.example.org, with its http or https")
	}
	return &url.URL{Scheme: u.Scheme, Host: strings.ToLower(u.Host), Path: strings.TrimRight(u.Path, "/")}, nil
}

// originOf spells an origin as browsers do.
func originOf(u *url.URL) string {
	return u.Scheme + "://" + strings.TrimSuffix(u.Host, map[string]string{"http": ":80", "https": ":443"}[u.Scheme])
}

// PublicURL returns the configured address without a trailing slash, or "".
func (s *Site) PublicURL() string {
	if s.public == nil {
		return ""
	}
	return s.public.String()
}

func (s *Site) trusts(addr netip.Addr) bool {
	return slices.ContainsFunc(s.proxies, func(network netip.Prefix) bool { return network.Contains(addr) })
}

func parseClient(text string) netip.Addr {
	text = strings.TrimSpace(text)
	if withPort, err := netip.ParseAddrPort(text); err == nil {
		return withPort.Addr().Unmap().WithZone("")
	}
	addr, _ := netip.ParseAddr(text) // what is no address is no trusted proxy either
	return addr.Unmap().WithZone("")
}

// Client returns the address of whoever made a request: the nearest that is not a trusted proxy.
func (s *Site) Client(r *http.Request) netip.Addr {
	addr := parseClient(r.RemoteAddr)
	if !s.trusts(addr) {
		return addr
	}
	for _, hop := range slices.Backward(strings.Split(strings.Join(r.Header.Values("X-Forwarded-For"), ","), ",")) {
		if next := parseClient(hop); next.IsValid() && s.trusts(addr) {
			addr = next
		} else {
			break
		}
	}
	return addr
}

// seen returns the scheme and host that the client used, as far as they are known.
func (s *Site) seen(r *http.Request) *url.URL {
	u := &url.URL{Scheme: "http", Host: r.Host}
	if r.TLS != nil {
		u.Scheme = "https"
	}
	if s.trusts(parseClient(r.RemoteAddr)) {
		first := func(name string) string {
			value, _, _ := strings.Cut(r.Header.Get(name), ",")
			return strings.TrimSpace(value)
		}
		if proto := strings.ToLower(first("X-Forwarded-Proto")); proto == "https" || proto == "http" {
			u.Scheme = proto
		}
		u.Host = cmp.Or(first("X-Forwarded-Host"), u.Host)
	}
	return u
}

// URL returns the server's address for links, without a trailing slash.
func (s *Site) URL(r *http.Request) string { return cmp.Or(s.PublicURL(), s.seen(r).String()) }

// Path returns the path under which the server is public: empty, or like /haul.
func (s *Site) Path() string {
	if s.public == nil {
		return ""
	}
	return s.public.EscapedPath()
}

// IsSecure reports whether the client's own connection is encrypted.
func (s *Site) IsSecure(r *http.Request) bool {
	return s.seen(r).Scheme == "https" || s.public != nil && s.public.Scheme == "https" && strings.EqualFold(s.seen(r).Host, s.public.Host)
}

// StripPath serves requests alike whether or not a proxy has removed the public path.
// It also has routes see each path decoded exactly once.
func (s *Site) StripPath(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.URL.RawPath = ""
		if s.public != nil && s.public.Path != "" {
			if rest, ok := strings.CutPrefix(r.URL.Path, s.public.Path); ok && rest == "" {
				http.Redirect(w, r, s.Path()+"/", http.StatusTemporaryRedirect)
				return
			} else if ok && rest[0] == '/' {
				r.URL.Path = rest
			}
		}
		next.ServeHTTP(w, r)
	})
}
