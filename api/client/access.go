package client

import (
	"context"
	"encoding/json"
	"errors"
	"iter"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/haul/haul/api/control"
)

// CreateToken makes a token, whose secret only this result holds. It needs the scope admin.
// If the answer is lost, the error wraps [ErrUnanswered].
func (c *Client) CreateToken(ctx context.Context, req control.TokenRequest) (token control.Token, err error) {
	if err = errors.Join(checkText("prefix", req.Prefix), checkText("label", req.Label)); err == nil {
		err = c.create(ctx, "tokens", req, &token)
	}
	if err == nil && token.Secret == "" {
		err = errors.New("the server's answer holds no token")
	}
	return token, err
}

// TokensOptions is empty so far.
type TokensOptions struct{}

// Tokens yields the server's tokens, without their secrets. It needs the scope admin,
// and ends after an error.
func (c *Client) Tokens(ctx context.Context, opts TokensOptions) iter.Seq2[control.Token, error] {
	return pages(func(cursor string) ([]control.Token, string, error) {
		var page control.TokensResult
		err := c.page(ctx, "tokens", cursor, &page)
		return page.Tokens, page.Cursor, err
	})
}

// RevokeToken ends the token with this id, its connections and its links. It needs the scope admin.
func (c *Client) RevokeToken(ctx context.Context, id string) error {
	return c.revoke(ctx, "tokens", id)
}

// CreateLink makes a share or a drop, whose URLs only this result holds. It needs the scope
// share, and read or write. If the answer is lost, the error wraps [ErrUnanswered].
func (c *Client) CreateLink(ctx context.Context, req control.LinkRequest) (link control.Link, err error) {
	if err = errors.Join(checkText("name", req.Name), checkText("label", req.Label), checkText("password", req.Password)); err == nil {
		err = c.create(ctx, "links", req, &link)
	}
	if err == nil && link.URL == "" {
		err = errors.New("the server's answer holds no link")
	}
	return link, err
}

// LinksOptions is empty so far.
type LinksOptions struct{}

// Links yields the token's links, or everyone's for an admin, without their URLs.
// It ends after an error.
func (c *Client) Links(ctx context.Context, opts LinksOptions) iter.Seq2[control.Link, error] {
	return pages(func(cursor string) ([]control.Link, string, error) {
		var page control.LinksResult
		err := c.page(ctx, "links", cursor, &page)
		return page.Links, page.Cursor, err
	})
}

// RevokeLink ends a link, given by its id or by any of its URLs, and its connections.
func (c *Client) RevokeLink(ctx context.Context, idOrURL string) error {
	link, isURL := ParseLinkURL(idOrURL)
	if !isURL {
		return c.revoke(ctx, "links", idOrURL)
	}
	err := c.revoke(ctx, "links", link.Secret)
	if control.CodeOf(err) == control.CodeNotFound { // in other words, since the server's may quote the secret
		return control.Errorf(control.CodeNotFound, "%s has no such link that this token can revoke", c.url)
	}
	return err
}

// checkText refuses what JSON would not carry unchanged.
func checkText(what, text string) error {
	if !utf8.ValidString(text) {
		return control.Errorf(control.CodeInvalidRequest, "the %s is not valid UTF-8; convert it first", what)
	}
	return nil
}

func (c *Client) create(ctx context.Context, collection string, req, result any) error {
	body, err := json.Marshal(req)
	if err != nil {
		return err
	}
	return c.do(ctx, exchange{method: http.MethodPost, path: collection, body: body, want: http.StatusCreated, read: readJSON(result)})
}

func (c *Client) page(ctx context.Context, collection, cursor string, result any) error {
	path := collection
	if cursor != "" {
		path += "?cursor=" + url.QueryEscape(cursor)
	}
	return c.do(ctx, exchange{method: http.MethodGet, path: path, want: http.StatusOK, read: readJSON(result)})
}

var idPattern = regexp.MustCompile(`^[\w-]{1,200}$`)

func (c *Client) revoke(ctx context.Context, collection, id string) error {
	if id = strings.TrimSpace(id); !idPattern.MatchString(id) {
		return control.Errorf(control.CodeNotFound, "that is not the id of one of the server's %s", collection)
	}
	return c.do(ctx, exchange{method: http.MethodDelete, path: collection + "/" + id, want: http.StatusNoContent})
}
