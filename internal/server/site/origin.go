package site

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/haul/haul/api/control"
)

const (
	allowedHeaders = "Authorization, Content-Type, Content-Digest, Repr-Digest, Range, If-Range, If-Match, If-None-Match, Haul-Password, Haul-Blake3, " +
		"Tus-Resumable, Upload-Length, Upload-Defer-Length, Upload-Metadata, Upload-Offset, X-HTTP-Method-Override, X-Request-ID, X-Requested-With"
	exposedHeaders = "Accept-Ranges, Content-Disposition, Content-Range, ETag, Location, Retry-After, Haul-File, Haul-Blake3, " +
		"Tus-Resumable, Tus-Version, Tus-Extension, Tus-Max-Size, Upload-Length, Upload-Defer-Length, Upload-Metadata, Upload-Offset, Upload-Expires"
)

func (s *Site) isListed(origin string) bool {
	return slices.Contains(s.origins, "*") || slices.Contains(s.origins, strings.ToLower(origin))
}

// CheckOrigin refuses a request from a page that is neither the server's own nor from a configured origin.
func (s *Site) CheckOrigin(r *http.Request) error {
	origin := r.Header.Get("Origin")
	if origin == "" || s.isListed(origin) || s.public != nil && origin == originOf(s.public) {
		return nil
	}
	if u, err := url.Parse(origin); err == nil && u.Host != "" && strings.EqualFold(u.Host, s.seen(r).Host) {
		return nil
	}
	return control.Errorf(control.CodeForbidden,
		"pages from %.100q may not use this server; if that is its address, set --public-url, and otherwise add it to --cors-origin", origin)
}

// CORS lets the pages of the configured origins, and no others, read responses.
func (s *Site) CORS(next http.Handler) http.Handler {
	if len(s.origins) == 0 {
		return next
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Add("Vary", "Origin")
		if origin := r.Header.Get("Origin"); origin != "" && s.isListed(origin) {
			h.Set("Access-Control-Allow-Origin", origin)
			h.Set("Access-Control-Expose-Headers", exposedHeaders)
			if r.Method == http.MethodOptions && r.Header.Get("Access-Control-Request-Method") != "" {
				h.Set("Access-Control-Allow-Methods", "GET, HEAD, POST, PUT, PATCH, DELETE")
				h.Set("Access-Control-Allow-Headers", allowedHeaders)
				h.Set("Access-Control-Max-Age", "7200")
				w.WriteHeader(http.StatusNoContent)
				return
			}
		}
		next.ServeHTTP(w, r)
	})
}
