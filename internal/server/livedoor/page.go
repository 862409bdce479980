package livedoor

import (
	_ "embed"
	"html/template"
	"net/http"
	"strings"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/units"
	"github.com/haul/haul/web"
)

// A page is what a code's address shows a browser: the Offer, or else why there is none.
type page struct {
	Root  string
	Offer control.Offer
	Error *control.Error
}

//go:embed page.html
var pageText string

var pageTemplate = template.Must(template.New("page").Funcs(template.FuncMap{
	"size": units.FormatSize, "icons": web.Icons,
	"sentence": func(text string) string {
		n := min(len(text), 1)
		return strings.ToUpper(text[:n]) + text[n:] + "."
	},
}).Parse(pageText))

func wantsPage(r *http.Request) bool { return strings.Contains(r.Header.Get("Accept"), "text/html") }

func (d *door) writePage(w http.ResponseWriter, status int, p page) {
	p.Root = d.Site.Path()
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", web.Policy)
	w.WriteHeader(status)
	_ = pageTemplate.Execute(w, p) // a client that has left needs no answer
}
