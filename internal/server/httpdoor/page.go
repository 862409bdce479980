package httpdoor

import (
	_ "embed"
	"html/template"
	"net/http"
	"net/url"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/units"
)

// A page is what a link shows a browser: its View, or else why it has none.
type page struct {
	Kind string
	// Path is the link's own, and URL its whole address.
	Path, URL string
	View      *control.LinkView
	Error     *control.Error
	// Tried says that a password was given.
	Tried bool
}

//go:embed page.html
var pageText string

var pageTemplate = template.Must(template.New("page").Funcs(template.FuncMap{
	"size": units.FormatSize, "escape": url.PathEscape, "downloadPath": downloadPath,
}).Parse(pageText))

func (d *Door) writePage(w http.ResponseWriter, status int, p page) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("Content-Security-Policy", "default-src 'none'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'")
	w.WriteHeader(status)
	_ = pageTemplate.Execute(w, p) // a client that has left needs no answer
}
