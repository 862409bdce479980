package httpdoor

import (
	"context"
	"net/http"
	"strconv"

	"github.com/go-chi/chi/v5"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/server/site"
)

// refOf returns the file that a request's path and its version parameter, or else its id parameter, point to.
func refOf(r *http.Request) (access.Ref, error) {
	version, err := number(r, "version")
	return access.Ref{Name: chi.URLParam(r, "*"), File: r.URL.Query().Get("id"), Version: version}, err
}

// number reads a query parameter that is 1 or more, or returns 0 if there is none.
func number(r *http.Request, name string) (int64, error) {
	text := r.URL.Query().Get(name)
	n, err := strconv.ParseInt(text, 10, 64)
	if r.URL.Query().Has(name) && (err != nil || n < 1) {
		return 0, control.Errorf(control.CodeInvalidRequest, "%s is a number from 1 up, not %.40q", name, text)
	}
	return n, nil
}

func listFiles(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	query := r.URL.Query()
	versions := query.Has("versions") && query.Get("versions") != "false" && query.Get("versions") != "0"
	return paged(w, r, func(cursor string, limit int) (control.FilesResult, error) {
		return c.List(r.Context(), access.Listing{Prefix: query.Get("prefix"), Search: query.Get("search"), Versions: versions, Cursor: cursor, Limit: limit})
	})
}

func (d *Door) createDownload(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	ref, err := refOf(r)
	if err != nil {
		return err
	} else if !r.URL.Query().Has("download") {
		return control.Errorf(control.CodeInvalidRequest, "a file is stored with PUT, as curl -T does; POST takes only ?download")
	}
	link, secret, err := c.CreateDownload(r.Context(), ref)
	address := d.site.URL(r) + linkRoots[link.Kind] + secret + downloadPath(access.LinkName(link.Name), false)
	return reply(w, http.StatusCreated, map[string]string{"url": address}, err)
}

func removeFile(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	ref, err := refOf(r)
	if err == nil {
		err = unconditional(r)
	}
	if err != nil {
		return err
	}
	// A parameter that is misspelt or empty would otherwise mean every version.
	if r.URL.RawQuery != "" && ref.File == "" && ref.Version == 0 {
		return control.Errorf(control.CodeInvalidRequest, "to remove one version, give id or version a value; to remove them all, give no parameter")
	}
	removed, err := c.Remove(r.Context(), ref)
	return reply(w, http.StatusOK, control.FilesResult{Files: removed}, err)
}

func listTransfers(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	return paged(w, r, func(cursor string, limit int) (control.TransfersResult, error) {
		return c.Transfers(r.Context(), cursor, limit)
	})
}

func getTransfer(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	t, err := c.Transfer(r.Context(), chi.URLParam(r, "id"))
	return reply(w, http.StatusOK, t, err)
}

func deleteBy(remove func(*access.Caller, context.Context, string) error) site.Handler {
	return func(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
		err := remove(c, r.Context(), chi.URLParam(r, "id"))
		if err == nil {
			w.WriteHeader(http.StatusNoContent)
		}
		return err
	}
}

func whoami(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	id, err := c.Identity(r.Context())
	return reply(w, http.StatusOK, id, err)
}

func createTicket(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	ticket, err := c.CreateTicket(r.Context())
	return reply(w, http.StatusCreated, ticket, err)
}

func listTokens(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	return paged(w, r, func(cursor string, limit int) (control.TokensResult, error) {
		return c.Tokens(r.Context(), cursor, limit)
	})
}

func createToken(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	var req control.TokenRequest
	if err := readJSON(w, r, &req); err != nil {
		return err
	}
	token, err := c.CreateToken(r.Context(), req)
	return reply(w, http.StatusCreated, token, err)
}

func listLinks(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	return paged(w, r, func(cursor string, limit int) (control.LinksResult, error) {
		return c.Links(r.Context(), cursor, limit)
	})
}

func (d *Door) createLink(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	var req control.LinkRequest
	if err := readJSON(w, r, &req); err != nil {
		return err
	}
	link, secret, err := c.CreateLink(r.Context(), req)
	link.URL = d.site.URL(r) + linkRoots[link.Kind] + secret
	if link.Kind == control.KindShare {
		link.DownloadURL = link.URL + downloadPath(access.LinkName(link.Name), link.File == "")
	}
	return reply(w, http.StatusCreated, link, err)
}
