package client_test

import (
	"bytes"
	"io"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
)

func (r *rig) link(req control.LinkRequest) control.Link {
	r.t.Helper()
	link, err := r.CreateLink(r.t.Context(), req)
	must(r.t, err)
	return link
}

func (r *rig) links() (all []control.Link) {
	r.t.Helper()
	for link, err := range r.Links(r.t.Context(), client.LinksOptions{}) {
		must(r.t, err)
		all = append(all, link)
	}
	return all
}

// front returns a second address of the server, at which handle decides what becomes of each request.
func (r *rig) front(handle func(w http.ResponseWriter, req *http.Request, server http.Handler)) string {
	target, err := url.Parse(r.url)
	must(r.t, err)
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.Transport = &http.Transport{DisableKeepAlives: true}
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) { handle(w, req, proxy) }))
	r.t.Cleanup(web.Close)
	return web.URL
}

// losing returns a client whose next answer, each time that lose is set, breaks off after keep bytes of its body.
func (r *rig) losing(lose *atomic.Bool, keep int) *client.Client {
	return r.connect(r.front(func(w http.ResponseWriter, req *http.Request, server http.Handler) {
		if !lose.Swap(false) {
			server.ServeHTTP(w, req)
			return
		}
		answer := httptest.NewRecorder()
		if server.ServeHTTP(answer, req); keep > 0 {
			_, _ = w.Write(answer.Body.Bytes()[:keep])
			w.(http.Flusher).Flush()
		}
		panic(http.ErrAbortHandler)
	}), client.Options{})
}

func TestLostAnswersOverHTTP(t *testing.T) {
	r := newRig(t)
	var lose atomic.Bool
	c := r.losing(&lose, 0)
	must(t, firstError(c.Tokens(t.Context(), client.TokensOptions{})))

	lose.Store(true)
	_, err := c.CreateLink(t.Context(), control.LinkRequest{Kind: control.KindDrop})
	wantIs(t, err, client.ErrUnanswered)
	made := r.links()
	if len(made) != 1 {
		t.Fatalf("one call made %d links", len(made))
	}
	lose.Store(true)
	must(t, firstError(c.Links(t.Context(), client.LinksOptions{})))
	lose.Store(true)
	must(t, c.RevokeLink(t.Context(), made[0].ID))
	if left := r.links(); len(left) != 0 {
		t.Errorf("%v is left", left)
	}
	wantCode(t, c.RevokeLink(t.Context(), "../tokens"), control.CodeNotFound)
	must(t, c.Close())
	wantIs(t, c.RevokeToken(t.Context(), "a"), client.ErrClosed)
}

func TestRedirectDoesNotTurnACreateIntoAList(t *testing.T) {
	r := newRig(t)
	c := r.connect(r.front(func(w http.ResponseWriter, req *http.Request, _ http.Handler) {
		http.Redirect(w, req, r.url+req.URL.Path, http.StatusMovedPermanently)
	}), client.Options{})
	if _, err := c.CreateToken(t.Context(), control.TokenRequest{Scopes: []string{"read"}}); err == nil || !strings.Contains(err.Error(), "redirects to "+r.url) {
		t.Errorf("got %v", err)
	}
}

func TestBackupCatalog(t *testing.T) {
	r := newRig(t)
	r.store("a-name-to-find", nil)
	var lose atomic.Bool
	lose.Store(true)
	path := filepath.Join(t.TempDir(), "copy")
	must(t, r.losing(&lose, 5000).BackupCatalog(t.Context(), path, client.BackupOptions{}))
	first, err := os.ReadFile(path)
	must(t, err)
	if !bytes.Contains(first, []byte("a-name-to-find")) || len(first)%512 != 0 {
		t.Fatalf("the %d bytes are not the catalog", len(first))
	}

	r.store("a-later-name", nil)
	wantIs(t, r.BackupCatalog(t.Context(), path, client.BackupOptions{}), fs.ErrExist)
	page := r.connect(r.front(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		_, _ = io.WriteString(w, "<html>Please sign in to this network</html>")
	}), client.Options{})
	if page.BackupCatalog(t.Context(), path, client.BackupOptions{Force: true}) == nil {
		t.Error("a page was taken for a catalog")
	}
	wantOnly(t, path, first)
	must(t, r.BackupCatalog(t.Context(), path, client.BackupOptions{Force: true}))
	if second, err := os.ReadFile(path); !bytes.Contains(second, []byte("a-later-name")) {
		t.Errorf("the file was not replaced: %v", err)
	}
}

func TestLinkURLUnderASubPath(t *testing.T) {
	r := newRig(t)
	r.store("folder/a b", noise[:100])
	link := r.link(control.LinkRequest{Kind: control.KindShare, Name: "folder/", Password: "a+b ü%"})
	front := r.front(func(w http.ResponseWriter, req *http.Request, server http.Handler) {
		if strings.Contains(req.Header.Get("Authorization"), token) || req.URL.Path != "/sub/camp" {
			t.Errorf("got a request for %s with %v", req.URL, req.Header)
		}
		http.StripPrefix("/sub", server).ServeHTTP(w, req)
	})
	address := strings.Replace(link.URL, r.url, front+"/sub", 1) + "/a%20b"
	_, err := r.connect(address, client.Options{}).Whoami(t.Context())
	wantCode(t, err, control.CodePasswordRequired)

	c := r.connect(address, client.Options{Password: "a+b ü%"})
	path := filepath.Join(t.TempDir(), "copy")
	_, err = c.GetFile(t.Context(), client.Ref{}, path, client.GetOptions{})
	must(t, err)
	wantOnly(t, path, noise[:100])
	if c.URL() != front+"/sub" {
		t.Errorf("the URL is %s", c.URL())
	}
}

func TestOnlyAWholeStreamCountsAsADownload(t *testing.T) {
	r := newRig(t)
	for _, size := range []int{0, 3 * mib} {
		r.store("a", noise[:size])
		link := r.link(control.LinkRequest{Kind: control.KindShare, Name: "a", MaxDownloads: 1})
		c := r.connect(link.URL, client.Options{})
		if size > 0 {
			_, err := c.Get(t.Context(), client.Ref{}, io.Discard, client.GetOptions{Range: &ranges.Range{End: 10}})
			must(t, err)
			r.cutAfter(mib)
		}
		_, err := c.Get(t.Context(), client.Ref{}, io.Discard, client.GetOptions{})
		must(t, err)
		if links := r.links(); len(links) != 1 || links[0].Downloads != 1 {
			t.Errorf("after one download of %d bytes, the links are %+v", size, links)
		}
		_, err = c.Get(t.Context(), client.Ref{}, io.Discard, client.GetOptions{})
		wantCode(t, err, control.CodeUsedUp)
		must(t, r.RevokeLink(t.Context(), link.DownloadURL))
	}
}

func TestRevokingEndsATransferWithItsReason(t *testing.T) {
	r := newRig(t)
	r.store("a", noise[:8*mib])
	source := tempFile(t, noise[:8*mib])
	// At this rate no transfer ends by itself.
	const slow = 1 << 10
	for _, kind := range []string{control.KindToken, control.KindShare, control.KindDrop} {
		var c *client.Client
		var revoke func() error
		want, opts := control.CodeExpired, client.Options{RetryFor: time.Hour}
		if kind == control.KindToken {
			made, err := r.CreateToken(t.Context(), control.TokenRequest{Scopes: []string{control.ScopeWrite}})
			must(t, err)
			want, opts.Token = control.CodeUnauthorized, made.Secret
			c, err = client.New(r.url, opts)
			must(t, err)
			t.Cleanup(func() { must(t, c.Close()) })
			revoke = func() error { return r.RevokeToken(t.Context(), made.ID) }
		} else {
			link := r.link(control.LinkRequest{Kind: kind, Name: "a"})
			c, revoke = r.connect(link.URL, opts), func() error { return r.RevokeLink(t.Context(), link.ID) }
		}
		begun, ended := make(chan struct{}), make(chan error, 1)
		begin := sync.OnceFunc(func() { close(begun) })
		progress := func(client.Progress) { begin() }
		go func() {
			defer begin()
			var err error
			if kind == control.KindShare {
				_, err = c.GetFile(t.Context(), client.Ref{}, filepath.Join(t.TempDir(), "a"), client.GetOptions{LimitRate: slow, Progress: progress})
			} else {
				_, err = c.PutFile(t.Context(), source, "b", client.PutOptions{LimitRate: slow, Progress: progress})
			}
			ended <- err
		}()
		<-begun
		must(t, revoke())
		wantCode(t, <-ended, want)
	}
}

func TestExpiresIn(t *testing.T) {
	r := newRig(t)
	opts := client.PutOptions{ExpiresIn: time.Hour - time.Millisecond}
	file, err := r.PutFile(t.Context(), tempFile(t, noise[:mib]), "file", opts)
	must(t, err)
	stream, err := r.Put(t.Context(), strings.NewReader("a"), "stream", opts)
	must(t, err)
	for _, f := range []control.File{file.File, stream.File} {
		if got := f.Expires.Sub(f.Created).Round(time.Minute); got != time.Hour {
			t.Errorf("%s lasts %v", f.Name, got)
		}
	}
}
