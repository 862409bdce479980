// Package httpdoor serves the HTTP API, and the shares and drops.
package httpdoor

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/server/site"
)

const (
	maxJSON = 64 << 10
	// replyTimeout is how long a client has to take a reply in JSON.
	replyTimeout = 2 * time.Minute
)

// A Door holds the handlers.
type Door struct {
	gate *access.Gate
	site *site.Site
}

// Mount adds the door's routes to r.
func Mount(r chi.Router, gate *access.Gate, s *site.Site) {
	d := &Door{gate: gate, site: s}
	api := func(method, pattern string, h site.Handler) { r.Method(method, "/api/v1"+pattern, s.Guard(gate, h)) }
	api("GET", "/files", listFiles)
	api("GET", "/files/*", d.getFile)
	api("HEAD", "/files/*", d.getFile)
	api("POST", "/files/*", d.createDownload)
	api("PUT", "/files/*", putFile)
	api("DELETE", "/files/*", removeFile)
	api("GET", "/transfers", listTransfers)
	api("GET", "/transfers/{id}", getTransfer)
	api("DELETE", "/transfers/{id}", deleteBy((*access.Caller).Abort))
	api("GET", "/whoami", whoami)
	api("POST", "/tickets", createTicket)
	api("GET", "/tokens", listTokens)
	api("POST", "/tokens", createToken)
	api("DELETE", "/tokens/{id}", deleteBy((*access.Caller).RevokeToken))
	api("GET", "/links", listLinks)
	api("POST", "/links", d.createLink)
	api("DELETE", "/links/{id}", deleteBy((*access.Caller).RevokeLink))

	for kind, root := range linkRoots {
		r.Get(root+"{secret}", d.link(kind, d.showLink))
		r.Head(root+"{secret}", d.link(kind, d.showLink))
		r.Post(root+"{secret}", d.link(kind, d.unlock))
	}
	r.Get("/s/{secret}/*", d.link(control.KindShare, d.getShared))
	r.Head("/s/{secret}/*", d.link(control.KindShare, d.getShared))
	r.Get("/d/{secret}/", d.link(control.KindDrop, d.showLink))
	r.Put("/d/{secret}/*", d.link(control.KindDrop, putFile))
	r.Put("/d/{secret}", d.link(control.KindDrop, func(http.ResponseWriter, *http.Request, *access.Caller) error {
		return control.Errorf(control.CodeInvalidName, "the file needs a name; end the address with a slash, and curl adds it")
	}))
}

// reply writes a result as JSON, unless there is an error, which it returns.
func reply(w http.ResponseWriter, status int, result any, err error) error {
	if err != nil {
		return err
	}
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(replyTimeout))
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false) // with its type, and nosniff, no browser takes it for a page
	_ = encoder.Encode(result)   // a client that has left needs no answer
	return nil
}

func smallBody(w http.ResponseWriter, r *http.Request) io.ReadCloser {
	return http.MaxBytesReader(w, r.Body, maxJSON)
}

// readJSON refuses unknown fields, since a misspelt limit would otherwise mean none.
func readJSON(w http.ResponseWriter, r *http.Request, into any) error {
	decoder := json.NewDecoder(smallBody(w, r))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(into)
	if err == nil && decoder.More() {
		err = errors.New("more follows it")
	}
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return control.Errorf(control.CodeTooLarge, "the request's JSON is over %d bytes", maxJSON)
	} else if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return control.Errorf(control.CodeInvalidRequest, "the field %q cannot be a %.60s; sizes are in bytes and expiries in seconds", wrong.Field, wrong.Value)
	} else if err != nil {
		return control.Errorf(control.CodeInvalidRequest, "the body must be a JSON object: %.200v", err)
	}
	return nil
}

// unconditional refuses a change that comes with a condition, since its sender relies on that.
func unconditional(r *http.Request) error {
	for _, name := range []string{"If-Match", "If-None-Match", "If-Unmodified-Since"} {
		if r.Header.Get(name) != "" {
			return control.Errorf(control.CodeInvalidRequest, "%s takes no %s; nothing was changed, so leave that header out", r.Method, name)
		}
	}
	return nil
}

// paged answers with the page that the query's cursor and limit ask for.
func paged[T any](w http.ResponseWriter, r *http.Request, fetch func(cursor string, limit int) (T, error)) error {
	query, limit := r.URL.Query(), 0
	if text := query.Get("limit"); text != "" {
		var err error
		if limit, err = strconv.Atoi(text); err != nil {
			return control.Errorf(control.CodeInvalidRequest, "the limit is a number of items, not %.40q", text)
		}
	}
	result, err := fetch(query.Get("cursor"), limit)
	return reply(w, http.StatusOK, result, err)
}
