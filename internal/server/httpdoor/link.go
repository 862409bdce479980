package httpdoor

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-chi/chi/v5"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/server/problem"
	"github.com/haul/haul/internal/server/site"
)

var linkRoots = map[string]string{control.KindShare: "/s/", control.KindDrop: "/d/"}

const passCookie = "haul-pass"

// downloadPath returns what follows a share's URL to give its bytes. The name is there for curl -O and wget.
func downloadPath(name string, isFolder bool) string {
	if isFolder {
		return "/" + url.PathEscape(name) + ".zip?zip"
	}
	return "/" + url.PathEscape(name)
}

// wantsPage reports whether a request is a browser's, going to an address.
func wantsPage(r *http.Request) bool {
	return r.Method != http.MethodPut && strings.Contains(r.Header.Get("Accept"), "text/html")
}

// link returns h behind the check of the secret in the path, and of the link's password.
func (d *Door) link(kind string, h site.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Robots-Tag", "noindex, nofollow")
		claim := d.site.Claim(r)
		claim.Secret = chi.URLParam(r, "secret")
		if user, password, ok := r.BasicAuth(); ok {
			claim.Password = cmp.Or(password, user)
		}
		if cookie, err := r.Cookie(passCookie); err == nil {
			claim.Pass = cookie.Value
		}
		if r.Method == http.MethodPost {
			r.Body = smallBody(w, r)
			claim.Password = cmp.Or(r.PostFormValue("password"), claim.Password)
		}
		caller, err := d.gate.AuthenticateLink(r.Context(), claim, kind)
		if err == nil {
			err = h.Serve(w, r, caller)
		}
		if err == nil {
			return
		}
		refusal := d.gate.Explain(err)
		if wantsPage(r) {
			d.writePage(w, r, problem.Status(refusal), page{Kind: kind, Error: refusal, Tried: claim.Password != ""})
			return
		}
		if refusal.Code == control.CodePasswordRequired && r.Header.Get("Sec-Fetch-Mode") == "" { // wget asks first; a page's script must raise no dialog
			w.Header().Set("WWW-Authenticate", `Basic realm="haul", charset="UTF-8"`)
		}
		problem.Write(w, refusal)
	}
}

// linkSuffix returns the request's link, as what follows the server's address.
func linkSuffix(r *http.Request) string {
	return r.URL.Path[:len("/s/")] + url.PathEscape(chi.URLParam(r, "secret"))
}

func (d *Door) linkPath(r *http.Request) string { return d.site.Path() + linkSuffix(r) }

// unlock gives a browser that has shown the password a cookie for this link alone,
// which its download manager sends too.
func (d *Door) unlock(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	http.SetCookie(w, &http.Cookie{
		Name: passCookie, Value: c.Pass(chi.URLParam(r, "secret")), Path: d.linkPath(r), MaxAge: 7 * 24 * 60 * 60,
		HttpOnly: true, Secure: d.site.IsSecure(r), SameSite: http.SameSiteLaxMode,
	})
	http.Redirect(w, r, d.linkPath(r), http.StatusSeeOther)
	return nil
}

func (d *Door) showLink(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	view, err := c.View(r.Context(), r.URL.Query().Get("cursor"))
	if err != nil {
		return err
	}
	address := d.site.URL(r) + linkSuffix(r)
	if view.Kind == control.KindShare {
		view.DownloadURL = address + downloadPath(view.Name, view.File == nil)
	}
	w.Header().Add("Vary", "Accept")
	if strings.Contains(r.Header.Get("Accept"), "application/json") {
		return reply(w, http.StatusOK, view, nil)
	}
	d.writePage(w, r, http.StatusOK, page{Kind: view.Kind, View: &view})
	return nil
}

func (d *Door) getShared(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	switch {
	case c.IsLimited() && site.IsPreview(r):
		return d.showLink(w, r, c)
	case c.IsFolder() && r.URL.Query().Has("zip"):
		return d.getZip(w, r, c)
	case chi.URLParam(r, "*") == "":
		return d.showLink(w, r, c)
	}
	return d.getFile(w, r, c)
}
