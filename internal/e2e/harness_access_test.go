package e2e

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"net"
	"net/http"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/haul/haul/api/control"
)

// aclLarge is more than the socket buffers between the server and aclOpen hold.
const aclLarge = 9 * mib

// aclStartPlain is for a test that asks one thing at a time, and whose computing the race detector would slow tenfold.
func aclStartPlain(t *testing.T, flags ...string) *server {
	t.Helper()
	program, err := plainProgram()
	must(t, err)
	return startServerFrom(t, program, flags...)
}

func (c restClient) aclToken(request control.TokenRequest, scopes ...string) control.Token {
	c.t.Helper()
	request.Scopes = scopes
	return restJSON[control.Token](c.create("tokens", request))
}

func (c restClient) aclTicket() string {
	c.t.Helper()
	return restJSON[control.Ticket](c.do("POST", "/api/v1/tickets", nil).expect(201)).Ticket
}

func (c restClient) aclShare(name string, limit int64) control.Link {
	c.t.Helper()
	return c.link(control.LinkRequest{Kind: "share", Name: name, MaxDownloads: limit})
}

func aclSecret(link control.Link) string { return path.Base(link.URL) }

func (c restClient) aclUsed() int64 {
	c.t.Helper()
	return restJSON[control.Identity](c.do("GET", "/api/v1/whoami", nil).expect(200)).Used
}

// aclAwaitDownloads waits until a link's maker sees this count.
func (c restClient) aclAwaitDownloads(link control.Link, want int64) {
	c.t.Helper()
	eventually(c.t, fmt.Sprint(want, " downloads to be counted"), func() bool {
		return slices.ContainsFunc(restJSON[control.LinksResult](c.do("GET", "/api/v1/links", nil).expect(200)).Links,
			func(l control.Link) bool { return l.ID == link.ID && l.Downloads == want })
	})
}

// aclAwaitEnd waits until the client's credential has expired.
func (c restClient) aclAwaitEnd() {
	c.t.Helper()
	eventually(c.t, "the expiry", func() bool { return c.do("GET", "/api/v1/whoami", nil).status != 200 })
}

// aclOpen begins a download and leaves its body unread. Closing that breaks the download off.
func (c restClient) aclOpen(target string, headers ...string) io.ReadCloser {
	c.t.Helper()
	dial := func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		if err == nil {
			err = conn.(*net.TCPConn).SetReadBuffer(256 * kib)
		}
		return conn, err
	}
	client := http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}, Timeout: patience}
	resp, err := client.Do(c.request("GET", target, nil, headers...))
	must(c.t, err)
	c.t.Cleanup(func() { _ = resp.Body.Close() })
	if resp.StatusCode >= 300 {
		c.t.Fatalf("GET %s: got status %d", target, resp.StatusCode)
	}
	return resp.Body
}

// aclConnect opens a session, with headers like "Name: value", or else returns the code of the refusal.
func (s *server) aclConnect(t *testing.T, secret string, headers ...string) (*peer, string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	sid, options := rand.Uint64(), offering("camp")
	options.HTTPHeader = s.restClient(t).as(secret).request("GET", "/camp", nil, headers...).Header
	conn, resp, err := websocket.Dial(ctx, fmt.Sprint(s.url(), "/camp?x-camp-sid=", sid), options) //nolint:bodyclose // Dial closes it
	if err == nil {
		return newPeer(t, conn, sid), ""
	} else if resp == nil {
		t.Fatal(err)
	}
	var refusal control.Error
	must(t, json.NewDecoder(resp.Body).Decode(&refusal))
	return nil, refusal.Code
}

func (s *server) aclDial(t *testing.T, secret string, headers ...string) *peer {
	t.Helper()
	p, code := s.aclConnect(t, secret, headers...)
	if p == nil {
		t.Fatalf("the upgrade was refused with %q", code)
	}
	return p
}

func aclBasic(password string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(":"+password))
}

// aclFrom is the header that makes a request another client's, for a server that trusts 127.0.0.1 as its proxy.
func aclFrom(n int) string { return fmt.Sprintf("X-Forwarded-For: 127.1.%d.%d", n/256, n%256) }

// aclContents returns the paths or keys of the finished content in storage.
func (s *server) aclContents() (list []string) {
	if s.store.bucket != nil {
		return s.store.bucket.Objects(bucketPrefix + "objects/")
	}
	must(s.t, filepath.WalkDir(s.store.data, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && strings.Contains(filepath.ToSlash(path), "/objects/") {
			list = append(list, path)
		}
		return err
	}))
	return list
}

// aclIsReply matches the final reply to a request, for a test that reads its text.
func aclIsReply(id int) func(frame) bool {
	return isMessage(utf8Data, func(m message) bool { return string(m.ID) == fmt.Sprint(id) && m.Progress == nil })
}
