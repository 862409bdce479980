package httpdoor

import (
	"bytes"
	"context"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"fmt"
	"hash"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/server/site"
	"github.com/haul/haul/internal/transfer"
	"github.com/haul/haul/internal/units"
)

// putFile stores a request's body. It cannot resume, so whatever goes wrong, nothing is kept.
func putFile(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	spec, err := uploadOf(r)
	if err != nil {
		return err
	}
	digests, err := newDigests(r)
	if err != nil {
		return err
	}
	up, err := c.Put(r.Context(), spec, blockhash.Value{})
	if err != nil {
		return err
	}
	defer up.Writer.Close()
	// A client that has sent everything need not stay for its file to be stored.
	ctx, id := context.WithoutCancel(r.Context()), up.Writer.Transfer().ID
	var file control.File
	if _, err = site.ReceiveBody(w, r, io.TeeReader(r.Body, digests), up.Writer, 0); err == nil {
		err = digests.verify(r)
	}
	if err == nil {
		file, err = c.Commit(ctx, id, blockhash.Value{})
	}
	if err != nil {
		_ = c.Abort(ctx, id) // else it expires
		return err
	}
	w.Header().Set("ETag", etag(file))
	return reply(w, http.StatusCreated, file, nil)
}

func uploadOf(r *http.Request) (spec transfer.Upload, err error) {
	spec = transfer.Upload{Name: chi.URLParam(r, "*"), Size: r.ContentLength}
	if err := unconditional(r); err != nil {
		return spec, err
	}
	// curl -C - -T says that it sends the whole. A part would be stored as if it were that.
	if part := r.Header.Get("Content-Range"); part != "" && part != fmt.Sprintf("bytes 0-%d/%d", spec.Size-1, spec.Size) {
		return spec, control.Errorf(control.CodeInvalidRequest, "PUT takes a whole file, not a Content-Range; to resume, use haul put or tus")
	}
	if coding := r.Header.Get("Content-Encoding"); coding != "" && !strings.EqualFold(coding, "identity") {
		return spec, control.Errorf(control.CodeInvalidRequest, "PUT stores the bytes as they come, and undoes no Content-Encoding; leave that header out")
	}
	query := r.URL.Query()
	if text := query.Get("expires"); text != "" && text != "never" {
		lifetime, err := units.ParseDuration(text)
		if err != nil {
			return spec, control.Errorf(control.CodeInvalidRequest, "expires: %v", err)
		}
		if spec.Lifetime, err = access.Lifetime(int64((lifetime + time.Second - 1) / time.Second)); err != nil {
			return spec, err
		}
	}
	if spec.Keep, err = number(r, "keep"); err != nil {
		return spec, err
	}
	spec.MTime, err = site.ParseTime(query.Get("mtime"))
	return spec, err
}

// With no content coding, the two fields of RFC 9530 cover the same bytes.
var digestFields = []string{"Content-Digest", "Repr-Digest"}

var digestAlgorithms = map[string]func() hash.Hash{"sha-256": sha256.New, "sha-512": sha512.New}

// digests hashes a body with each algorithm that its sender uses.
type digests map[string]hash.Hash

func newDigests(r *http.Request) (digests, error) {
	d := digests{}
	for _, field := range digestFields {
		if _, announced := r.Trailer[field]; announced {
			d["sha-256"] = sha256.New()
		}
	}
	err := eachDigest(r.Header, func(_, algorithm string, _ []byte) error {
		d[algorithm] = digestAlgorithms[algorithm]()
		return nil
	})
	return d, err
}

func (d digests) Write(p []byte) (int, error) {
	for _, h := range d {
		_, _ = h.Write(p) // never fails
	}
	return len(p), nil
}

func (d digests) verify(r *http.Request) error {
	check := func(field, algorithm string, want []byte) error {
		if d[algorithm] == nil {
			return control.Errorf(control.CodeInvalidRequest, "a trailing %s must be sha-256, and be announced in the Trailer header", field)
		}
		if got := d[algorithm].Sum(nil); !bytes.Equal(got, want) {
			return control.Errorf(control.CodeDigestMismatch, "the bytes received have the %s :%s:, not the one in %s; nothing was stored",
				algorithm, base64.StdEncoding.EncodeToString(got), field)
		}
		return nil
	}
	for _, field := range digestFields {
		// Package http moves the announcement out of the headers only if the body is chunked.
		_, announced := r.Trailer[field]
		announced = announced || strings.Contains(strings.ToLower(r.Header.Get("Trailer")), strings.ToLower(field))
		if announced && r.Trailer.Get(field) == "" {
			return control.Errorf(control.CodeInvalidRequest, "the trailer %s was announced and did not come; proxies drop trailers, so send it as a header", field)
		}
	}
	if err := eachDigest(r.Header, check); err != nil {
		return err
	}
	return eachDigest(r.Trailer, check)
}

// eachDigest passes on the digests in h. A field that has none that can be checked is an error,
// because its sender would believe the file verified.
func eachDigest(h http.Header, f func(field, algorithm string, sum []byte) error) error {
	for _, field := range digestFields {
		text := strings.Join(h.Values(field), ",")
		usable := text == ""
		for member := range strings.SplitSeq(text, ",") {
			algorithm, value, _ := strings.Cut(strings.TrimSpace(member), "=")
			algorithm = strings.ToLower(algorithm)
			if digestAlgorithms[algorithm] == nil {
				continue
			}
			value, _, _ = strings.Cut(value, ";")
			sum, err := base64.RawStdEncoding.DecodeString(strings.Trim(value, ":="))
			if usable = err == nil && len(sum) == digestAlgorithms[algorithm]().Size(); !usable {
				break
			}
			if err := f(field, algorithm, sum); err != nil {
				return err
			}
		}
		if !usable {
			return control.Errorf(control.CodeInvalidRequest, "%s must be like sha-256=:BASE64:, with the digest in base64 and not in hex", field)
		}
	}
	return nil
}
