package httpdoor

import (
	_ "embed"
	"html/template"
	"net/http"
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/units"
	"github.com/haul/haul/web"
)

// A page is what a link shows a browser: its View, or else why it has none.
type page struct {
	Kind string
	// Root is the server's path, Path the link's, and URL the link's whole address.
	Root, Path, URL string
	View            *control.LinkView
	Error           *control.Error
	// Tried says that a password was given, and Unlocked that one was accepted earlier.
	Tried, Unlocked bool
}

// IsLocked reports whether the link is waiting for its password.
func (p page) IsLocked() bool { return p.code() == control.CodePasswordRequired }

// IsDrop reports whether the page is left to the drop's script. That asks for the password
// itself, because an upload needs it and not the cookie.
func (p page) IsDrop() bool { return p.Kind == control.KindDrop && (p.Error == nil || p.IsLocked()) }

func (p page) code() string {
	if p.Error == nil {
		return ""
	}
	return p.Error.Code
}

// A refusal explains an error to someone who knows nothing of Haul.
type refusal struct {
	Icon, Title, Advice string
	MayPass             bool
}

// Refusal explains the page's Error.
func (p page) Refusal() refusal {
	switch p.code() {
	case control.CodeExpired:
		return refusal{Icon: "clock", Title: "This link has expired", Advice: "Its time ran out, or it was revoked. Ask whoever sent it for a new one."}
	case control.CodeUsedUp:
		return refusal{Icon: "download", Title: "This link is used up", Advice: "It has had all the downloads that it allows. Ask whoever sent it for a new one."}
	case control.CodeNotFound:
		return refusal{Icon: "search", Title: "There is nothing here", Advice: "Check that the link was copied whole. If it was, it has ended or its file was deleted: ask whoever sent it for a new one."}
	}
	first, size := utf8.DecodeRuneInString(p.Error.Message)
	return refusal{Icon: "alert", Title: "That did not work", Advice: string(unicode.ToUpper(first)) + p.Error.Message[size:] + ".", MayPass: true}
}

// Curl returns the command that downloads a share. It never replaces a file.
func (p page) Curl() string {
	command := "curl -fLOJ "
	if p.Unlocked {
		command += "-u guest " // curl then asks for the password
	}
	return command + shellWord(p.View.DownloadURL)
}

// Haul returns the command that downloads a share, verified and resumable.
func (p page) Haul() string { return "haul get " + shellWord(p.URL) }

func shellWord(text string) string {
	if !strings.ContainsAny(text, " '\"$&|;<>()*?[]{}#~!`\\") {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

//go:embed page.html
var pageText string

var pageTemplate = template.Must(template.New("page").Funcs(template.FuncMap{
	"size": units.FormatSize, "escape": url.PathEscape, "downloadPath": downloadPath, "icons": web.Icons,
	"isOne": func(n *int64) bool { return *n == 1 },
}).Parse(pageText))

func (d *Door) writePage(w http.ResponseWriter, r *http.Request, status int, p page) {
	p.Root, p.Path, p.URL = d.site.Path(), d.linkPath(r), d.site.URL(r)+linkSuffix(r)
	p.Unlocked = len(r.CookiesNamed(passCookie)) > 0
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("Content-Security-Policy", web.Policy)
	w.WriteHeader(status)
	_ = pageTemplate.Execute(w, p) // a client that has left needs no answer
}
