package access

import (
	"cmp"
	"context"
	"errors"
	"path"
	"strings"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/names"
)

const (
	maxPassword = 1024
	maxLinks    = 100_000 // alive, for one token
	// maxDropFolder leaves room to mark a name that is taken, without cutting into the folder's.
	maxDropFolder = names.MaxLength - 64
)

// CreateLink makes a share or a drop, and returns its secret.
func (c *Caller) CreateLink(ctx context.Context, req control.LinkRequest) (link control.Link, secret string, err error) {
	if err := c.Need(control.ScopeShare); err != nil {
		return link, "", err
	}
	return c.createLink(ctx, req, catalog.Credential{})
}

// createLink takes from like what no request can ask for.
func (c *Caller) createLink(ctx context.Context, req control.LinkRequest, like catalog.Credential) (link control.Link, secret string, err error) {
	secret = randomText()
	cr, err := newCredential(req.Kind, secret, req.Label, req.ExpiresIn, req.MaxDownloads, req.MaxSize, req.MaxFiles)
	if err != nil {
		return link, "", err
	}
	cr.Account, cr.MaxDownloads, cr.Quota, cr.MaxFiles = c.ID(), req.MaxDownloads, req.MaxSize, req.MaxFiles
	cr.Unlisted = like.Unlisted
	if end := c.credential.Expires; !end.IsZero() && (cr.Expires.IsZero() || cr.Expires.After(end)) {
		cr.Expires = end
	}
	switch {
	case len(req.Password) > maxPassword:
		err = invalid("a password is up to %d bytes", maxPassword)
	case req.Kind == control.KindShare && req.MaxSize == 0 && req.MaxFiles == 0:
		err = c.aimShare(ctx, &cr, req)
	case req.Kind == control.KindDrop && req.MaxDownloads == 0 && req.File == "":
		err = c.aimDrop(&cr, req.Name)
	default:
		err = invalid("a link's kind is %q, which may have max_downloads, or %q, which may have max_size and max_files", control.KindShare, control.KindDrop)
	}
	if err == nil && req.Password != "" {
		cr.PasswordHash, err = c.gate.passwords.stretch(req.Password, randomText(), passwordRounds)
	}
	if err != nil {
		return link, "", err
	}

	switch err := c.gate.catalog.SaveCredential(ctx, cr, maxLinks); {
	case errors.Is(err, catalog.ErrTooMany):
		return link, "", control.Errorf(control.CodeLimitExceeded, "this token has %d links; revoke some", maxLinks)
	case errors.Is(err, catalog.ErrNotFound):
		return link, "", control.Errorf(control.CodeUnauthorized, "this token has just ended")
	case err != nil:
		return link, "", err
	}
	c.gate.log.Info("link made", "id", cr.ID, "kind", cr.Kind, "name", cr.Prefix, "by", c.ID())
	return showLink(cr), secret, nil
}

// CreateDownload makes a short-lived link to a file, through which a browser's download manager
// gets what the caller may read. It is not listed, and ends with the caller's token.
func (c *Caller) CreateDownload(ctx context.Context, ref Ref) (link control.Link, secret string, err error) {
	const lifetime = 24 * 60 * 60
	if c.isLink() {
		return link, "", c.Need(control.ScopeShare)
	}
	f, err := c.find(ctx, control.ScopeRead, ref)
	if err != nil {
		return link, "", err
	}
	return c.createLink(ctx, control.LinkRequest{Kind: control.KindShare, File: f.ID, ExpiresIn: lifetime}, catalog.Credential{Unlisted: true})
}

// aimShare points a share at a file or, if there is none of that name, at a folder.
func (c *Caller) aimShare(ctx context.Context, cr *catalog.Credential, req control.LinkRequest) error {
	cr.Scopes = []string{control.ScopeRead}
	if !strings.HasSuffix(req.Name, "/") || req.File != "" {
		f, err := c.find(ctx, control.ScopeRead, Ref{Name: req.Name, File: req.File})
		if err == nil {
			cr.Prefix, cr.File = f.Name, f.ID
			return nil
		} else if code := control.CodeOf(err); req.File != "" || code != control.CodeNotFound && code != control.CodeForbidden {
			return err
		}
	}
	var err error
	if cr.Prefix, err = c.folder(control.ScopeRead, req.Name); err != nil {
		return err
	}
	if files, err := c.gate.engine.Files(ctx, cr.Prefix, "", 1); err != nil || len(files) > 0 {
		return err
	}
	return control.Errorf(control.CodeNotFound, "there is no file or folder named %q", req.Name)
}

// aimDrop points a drop at a folder: by default one of its own, within the caller's reach.
func (c *Caller) aimDrop(cr *catalog.Credential, folder string) (err error) {
	cr.Scopes = []string{control.ScopeWrite}
	cr.Prefix, err = c.folder(control.ScopeWrite, cmp.Or(folder, c.credential.Prefix+"drops/"+cr.ID))
	if err == nil && len(cr.Prefix) > maxDropFolder {
		return control.Errorf(control.CodeInvalidName, "a drop's folder is up to %d bytes, to leave room for names; choose a shorter one", maxDropFolder)
	}
	return err
}

// folder returns the prefix of a folder's names, if the caller may use the scope on all of them.
// A slash alone is the top folder.
func (c *Caller) folder(scope, name string) (string, error) {
	if name == "/" {
		return c.allow(scope, "")
	}
	name = strings.TrimSuffix(name, "/")
	prefix, err := c.allow(scope, name+"/")
	if err != nil {
		return "", err
	}
	return prefix, names.Check(name)
}

func showLink(cr catalog.Credential) control.Link {
	return control.Link{
		ID: cr.ID, Kind: cr.Kind, Name: cr.Prefix, File: cr.File, Label: cr.Label, HasPassword: cr.PasswordHash != "",
		MaxDownloads: cr.MaxDownloads, Downloads: cr.Downloads, MaxSize: cr.Quota, MaxFiles: cr.MaxFiles, Size: cr.Used, Files: cr.Files,
		Created: cr.Created, Expires: cr.Expires,
	}
}

// Links returns a page of the caller's links that are alive, or of everyone's for an admin.
func (c *Caller) Links(ctx context.Context, cursor string, limit int) (result control.LinksResult, err error) {
	if err := c.Need(control.ScopeShare); err != nil {
		return result, err
	}
	account := c.ID()
	if c.has(control.ScopeAdmin) {
		account = ""
	}
	result.Links, result.Cursor, err = page(c.gate.maxPage, limit, showLink,
		func(limit int) ([]catalog.Credential, error) {
			return c.gate.catalog.Links(ctx, account, cursor, limit)
		},
		func(l control.Link) string { return l.ID })
	return result, err
}

// RevokeLink ends a link of the caller's, and its connections. The id may also be the link's secret.
func (c *Caller) RevokeLink(ctx context.Context, id string) error {
	if err := c.Need(control.ScopeShare); err != nil {
		return err
	}
	cr, err := c.gate.catalog.Credential(ctx, id)
	if errors.Is(err, catalog.ErrNotFound) {
		cr, err = c.gate.catalog.CredentialBySecret(ctx, hashSecret(id))
	}
	if errors.Is(err, catalog.ErrNotFound) || err == nil && (cr.Kind == control.KindToken || cr.Account != c.ID() && !c.has(control.ScopeAdmin)) {
		return control.Errorf(control.CodeNotFound, "this token has no link with that id")
	} else if err != nil {
		return err
	}
	return c.gate.revoke(ctx, cr, c.ID())
}

// View describes the caller, a link, to its holder. For a folder it has the page of files after cursor.
func (c *Caller) View(ctx context.Context, cursor string) (view control.LinkView, err error) {
	cr := c.credential
	view = control.LinkView{Kind: cr.Kind, Label: cr.Label, Expires: cr.Expires}
	left := func(limit, used int64) *int64 {
		if limit == 0 {
			return nil
		}
		return new(max(limit-used, 0))
	}
	if cr.Kind == control.KindDrop {
		view.BytesLeft, view.FilesLeft = left(cr.Quota, cr.Used), left(cr.MaxFiles, cr.Files)
		return view, nil
	}
	if cr.MaxDownloads > 0 {
		c.gate.deliveries.awaitOutcomes(deliveryKey{cr.ID, cr.File})
		tally, err := c.gate.catalog.Tally(ctx, cr.ID, cr.File)
		if err != nil {
			return view, err
		} else if tally.Downloads >= cr.MaxDownloads {
			return view, errUsedUp
		}
		view.DownloadsLeft = left(cr.MaxDownloads, tally.Downloads+tally.Besides)
	}
	view.Name = c.LinkName()
	if cr.File != "" {
		f, err := c.Stat(ctx, Ref{})
		view.File = &f
		return view, err
	}
	files, err := c.List(ctx, Listing{Cursor: cursor})
	view.Files, view.Cursor = files.Files, files.Cursor
	return view, err
}

// LinkName returns the last part of the name of what the caller, a share, gives.
func (c *Caller) LinkName() string { return LinkName(c.credential.Prefix) }

// LinkName returns what the holder of a share sees of its [control.Link.Name].
func LinkName(name string) string { return path.Base(cmp.Or(name, "files")) }

// IsLimited reports whether the caller is a share with a download limit.
func (c *Caller) IsLimited() bool { return c.credential.MaxDownloads > 0 }
