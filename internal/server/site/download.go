package site

import (
	"fmt"
	"io"
	"net/http"
	"path"
	"regexp"
	"strings"
	"time"

	"github.com/haul/haul/api/ranges"
)

// previewers are the programs that fetch a link pasted into a chat.
var previewers = regexp.MustCompile(`(?i)slackbot|slack-imgproxy|discordbot|telegrambot|whatsapp/|facebookexternalhit|facebot|twitterbot|` +
	`skypeuripreview|microsoftpreview|bingpreview|linkedinbot|mattermost-bot|synapse|zulipurlpreview|rocket\.chat|mastodon/|redditbot|embedly|iframely|googlebot|applebot`)

// IsPreview reports whether a request is from a program that shows links, and must use none up.
func IsPreview(r *http.Request) bool { return previewers.MatchString(r.UserAgent()) }

// Attach sets the headers that make a browser save content, and never run it.
func Attach(h http.Header, name string) {
	h.Set("Content-Type", "application/octet-stream")
	h.Set("Content-Disposition", contentDisposition(name))
	h.Set("Content-Security-Policy", "default-src 'none'; sandbox")
	h.Set("Cache-Control", "private, no-cache, no-transform")
	h.Set("X-Accel-Buffering", "no") // else nginx takes the whole file for a client that may never read it
}

// contentDisposition gives the name's last part exactly, as in RFC 8187,
// after a spelling in ASCII for clients that read only that.
func contentDisposition(name string) string {
	name = path.Base(name)
	var plain, exact strings.Builder
	for _, c := range name {
		if c < ' ' || c > '~' || c == '"' || c == '\\' { // curl, for one, undoes no escapes
			c = '_'
		}
		plain.WriteRune(c)
	}
	for _, b := range []byte(name) {
		if 'a' <= b|0x20 && b|0x20 <= 'z' || '0' <= b && b <= '9' || strings.IndexByte("-._~", b) >= 0 {
			exact.WriteByte(b)
		} else {
			fmt.Fprintf(&exact, "%%%02X", b)
		}
	}
	return `attachment; filename="` + plain.String() + `"; filename*=UTF-8''` + exact.String()
}

// A Plan is the answer that a request's conditions and range call for.
type Plan struct {
	Header http.Header
	Status int
	Part   ranges.Range
}

// A planWriter notes a response in a Plan.
type planWriter struct{ plan *Plan }

func (w planWriter) Header() http.Header         { return w.plan.Header }
func (w planWriter) WriteHeader(status int)      { w.plan.Status = status }
func (w planWriter) Write(b []byte) (int, error) { return len(b), nil }

// PlanFor has the standard library answer the request as a HEAD, which settles all but the body.
func PlanFor(r *http.Request, name string, size int64, etag string, modified time.Time) *Plan {
	p := &Plan{Header: http.Header{}, Part: ranges.Range{End: size}}
	Attach(p.Header, name)
	p.Header.Set("ETag", etag)
	head := r.Clone(r.Context())
	head.Method = http.MethodHead
	if wanted := head.Header.Get("Range"); strings.Contains(wanted, ",") || !strings.HasPrefix(wanted, "bytes=") {
		head.Header.Del("Range") // several ranges, or another unit, may be answered with the whole
	}
	// Two versions can be made in one second, so a date cannot prove that a client has this one.
	head.Header.Del("If-Modified-Since")
	if validator := head.Header.Get("If-Range"); validator != "" && validator != etag {
		head.Header.Del("Range")
	}
	http.ServeContent(planWriter{p}, head, "", modified, io.NewSectionReader(nil, 0, size))
	if p.Status == http.StatusPartialContent {
		var last int64
		_, _ = fmt.Sscanf(p.Header.Get("Content-Range"), "bytes %d-%d", &p.Part.Start, &last) // the library's own text
		if p.Part.End = last + 1; p.Part.Len() == 0 {
			p.Status = http.StatusRequestedRangeNotSatisfiable
		}
	}
	return p
}
