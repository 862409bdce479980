// Package tusdoor serves tus 1.0, with the extensions creation, creation-with-upload,
// creation-defer-length, expiration and termination. An upload is an ordinary transfer.
package tusdoor

import (
	"encoding/base64"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/go-chi/chi/v5"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/server/problem"
	"github.com/haul/haul/internal/server/site"
)

const (
	version     = "1.0.0"
	extensions  = "creation,creation-with-upload,creation-defer-length,expiration,termination"
	contentType = "application/offset+octet-stream"
	maxMetadata = 8 << 10
)

type door struct {
	gate *access.Gate
	site *site.Site
}

// Mount adds the door's routes to r.
func Mount(r chi.Router, gate *access.Gate, s *site.Site) {
	d := &door{gate: gate, site: s}
	collection := d.methods(map[string]site.Handler{http.MethodPost: d.create})
	r.Handle("/tus", collection)
	r.Handle("/tus/", collection)
	r.Handle("/tus/{id}", d.methods(map[string]site.Handler{http.MethodHead: head, http.MethodPatch: patch, http.MethodDelete: terminate}))
}

// methods does what tus asks of every request, and passes it on by its method.
func (d *door) methods(handlers map[string]site.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		h, method := w.Header(), r.Method
		h.Set("Tus-Resumable", version)
		h.Set("Cache-Control", "no-store")
		if override := r.Header.Get("X-HTTP-Method-Override"); override != "" {
			method = strings.ToUpper(override)
		}
		refuse := func(status int, format string, args ...any) {
			problem.WriteStatus(w, status, control.Errorf(control.CodeInvalidRequest, format, args...))
		}
		switch {
		case method == http.MethodOptions:
			h.Set("Tus-Version", version)
			h.Set("Tus-Extension", extensions)
			h.Set("Tus-Max-Size", strconv.FormatInt(d.gate.MaxSize(), 10))
			w.WriteHeader(http.StatusNoContent)
		case handlers[method] == nil:
			h.Set("Allow", strings.Join(append(slices.Sorted(maps.Keys(handlers)), http.MethodOptions), ", "))
			refuse(http.StatusMethodNotAllowed, "tus has no %.20s at this address", method)
		case r.Header.Get("Tus-Resumable") != version:
			h.Set("Tus-Version", version)
			refuse(http.StatusPreconditionFailed, "send the header Tus-Resumable: %s", version)
		case method == http.MethodPatch && r.Header.Get("Content-Type") != contentType:
			refuse(http.StatusUnsupportedMediaType, "send the header Content-Type: %s", contentType)
		default:
			d.site.Guard(d.gate, handlers[method])(w, r)
		}
	}
}

func invalid(format string, args ...any) error {
	return control.Errorf(control.CodeInvalidRequest, format, args...)
}

// count reads a header that holds a number of bytes.
func count(r *http.Request, name string) (int64, error) {
	n, err := strconv.ParseUint(r.Header.Get(name), 10, 63)
	if err != nil {
		return 0, invalid("the header %s must be a number of bytes, not %.40q", name, r.Header.Get(name))
	}
	return int64(n), nil
}

func parseMetadata(text string) (map[string]string, error) {
	if len(text) > maxMetadata {
		return nil, invalid("Upload-Metadata is over %d bytes", maxMetadata)
	}
	metadata := map[string]string{}
	for pair := range strings.SplitSeq(text, ",") {
		key, encoded, _ := strings.Cut(strings.TrimSpace(pair), " ")
		value, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(strings.TrimSpace(encoded), "="))
		if err != nil {
			return nil, invalid("in Upload-Metadata, the value of %.40q is not base64", key)
		}
		metadata[key] = string(value)
	}
	return metadata, nil
}
