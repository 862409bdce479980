package tusdoor

import (
	"cmp"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"strconv"

	"github.com/go-chi/chi/v5"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/server/site"
	"github.com/haul/haul/internal/transfer"
)

// notes are what tus keeps with a transfer.
type notes struct {
	// Length is -1 while it is deferred. The engine then goes on taking the upload for a stream.
	Length   int64  `json:"length"`
	Metadata string `json:"metadata,omitempty"`
	BLAKE3   string `json:"blake3,omitempty"`
}

func (n notes) String() string {
	text, _ := json.Marshal(n) // strings and numbers always encode
	return string(text)
}

// An upload is a transfer, for the length of one request.
type upload struct {
	w      http.ResponseWriter
	r      *http.Request
	caller *access.Caller
	id     string
	notes  notes
	offset int64
	writer *transfer.Writer // nil if the upload is a file already
	file   *control.File
}

func (u *upload) close() {
	if u.writer != nil {
		u.writer.Close()
	}
}

func firstGap(set ranges.Set) int64 {
	return set.Gaps(ranges.Range{End: control.MaxOffset}).First().Start
}

func (d *door) create(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	u := &upload{w: w, r: r, caller: c, notes: notes{Length: control.UnknownSize, Metadata: r.Header.Get("Upload-Metadata")}}
	metadata, err := parseMetadata(u.notes.Metadata)
	if err != nil {
		return err
	}
	if deferred := r.Header.Get("Upload-Defer-Length"); (deferred == "1") == (r.Header.Get("Upload-Length") != "") || deferred != "" && deferred != "1" {
		return invalid("send either Upload-Length, or Upload-Defer-Length: 1")
	}
	hasBody := r.Header.Get("Content-Type") == contentType
	if r.Header.Get("Upload-Concat") != "" || !hasBody && r.ContentLength > 0 {
		return invalid("this server does not join uploads, and takes bytes only as Content-Type: %s", contentType)
	}
	if u.notes, err = u.revisedNotes(); err != nil {
		return err
	}
	if metadata["relativePath"] == "null" { // as some clients say that there is none
		delete(metadata, "relativePath")
	}
	spec := transfer.Upload{
		Name: cmp.Or(metadata["relativePath"], metadata["filename"], metadata["name"]),
		Size: u.notes.Length, Match: transfer.MatchID, Annotation: u.notes.String(),
	}
	if spec.MTime, err = site.ParseTime(metadata["mtime"]); err != nil {
		return err
	}
	up, err := c.Put(r.Context(), spec, blockhash.Value{})
	if err != nil {
		return err
	}
	u.writer, u.id = up.Writer, up.Writer.Transfer().ID
	defer u.close()
	if hasBody {
		err = u.receive()
	}
	if err == nil {
		w.Header().Set("Location", d.site.URL(r)+"/tus/"+u.id)
		err = u.answer(http.StatusCreated)
	}
	if err != nil { // the client has no address to come back to
		w.Header().Del("Location")
		_ = c.Abort(context.WithoutCancel(r.Context()), u.id) // else it expires
	}
	return err
}

// resume takes an upload over. A request that is still writing to it may be on a dead
// connection, and the offset must not move after it is reported.
func resume(w http.ResponseWriter, r *http.Request, c *access.Caller) (*upload, error) {
	u := &upload{w: w, r: r, caller: c, id: chi.URLParam(r, "id")}
	record, err := c.OwnUpload(r.Context(), u.id)
	if err != nil {
		return nil, err
	} else if record.Annotation == "" {
		return nil, transfer.NoTransfer(u.id)
	}
	up, err := c.Put(r.Context(), transfer.Upload{Transfer: u.id}, blockhash.Value{})
	if err != nil {
		return nil, err
	}
	if u.writer, u.file = up.Writer, up.File; u.writer != nil {
		record = u.writer.Transfer()
		u.offset = firstGap(record.Ranges)
	}
	if err := json.Unmarshal([]byte(record.Annotation), &u.notes); err != nil {
		u.close()
		return nil, err
	}
	if u.file != nil {
		u.offset, u.notes.Length = u.file.Size, u.file.Size
	}
	return u, nil
}

func head(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	u, err := resume(w, r, c)
	if err != nil {
		return err
	}
	defer u.close()
	if u.notes.Length < 0 {
		w.Header().Set("Upload-Defer-Length", "1")
	} else {
		w.Header().Set("Upload-Length", strconv.FormatInt(u.notes.Length, 10))
	}
	if u.notes.Metadata != "" {
		w.Header().Set("Upload-Metadata", u.notes.Metadata)
	}
	return u.answer(http.StatusOK)
}

func patch(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	offset, err := count(r, "Upload-Offset")
	if err != nil {
		return err
	}
	u, err := resume(w, r, c)
	if err != nil {
		return err
	}
	defer u.close()
	if offset != u.offset {
		return control.Errorf(control.CodeWrongOffset, "the upload stands at byte %d, not %d; ask with HEAD, and go on from there", u.offset, offset)
	}
	revised, err := u.revisedNotes()
	if err == nil && revised != u.notes && u.writer != nil {
		u.notes = revised
		err = u.writer.Annotate(revised.String(), max(revised.Length, 0))
	}
	if err == nil {
		err = u.receive()
	}
	if err != nil {
		return err
	}
	return u.answer(http.StatusNoContent)
}

func terminate(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	record, err := c.OwnUpload(r.Context(), chi.URLParam(r, "id"))
	if err == nil {
		err = c.Abort(r.Context(), record.ID)
	}
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}

// revisedNotes returns the notes with the length and the digest that the request gives.
func (u *upload) revisedNotes() (notes, error) {
	n := u.notes
	if u.r.Header.Get("Upload-Length") != "" {
		length, err := count(u.r, "Upload-Length")
		if err != nil {
			return n, err
		} else if n.Length >= 0 && length != n.Length || length < u.offset {
			return n, invalid("Upload-Length cannot change, or be less than the %d bytes received", u.offset)
		}
		n.Length = length
	}
	if text := u.r.Header.Get("Haul-Blake3"); text != "" {
		digest, err := blockhash.Parse(text)
		if err != nil || !digest.Known() {
			return n, invalid("Haul-Blake3 must be the whole file's digest, in 64 hex digits")
		}
		n.BLAKE3 = digest.String()
	}
	return n, nil
}

// receive stores the request's body and, unless that completes the upload, makes it durable.
func (u *upload) receive() error {
	var body io.Reader = u.r.Body
	if u.notes.Length >= 0 {
		room := u.notes.Length - u.offset
		tooLong := control.Errorf(control.CodeTooLarge, "the body is longer than the %d bytes that the upload lacks", room)
		if u.r.ContentLength > room {
			return tooLong
		}
		body = &boundedReader{Reader: body, room: room, err: tooLong}
	}
	if u.writer == nil {
		return nil
	}
	end, err := site.ReceiveBody(u.w, u.r, body, u.writer, u.offset)
	if err != nil {
		return err // closing the writer keeps what came
	}
	if u.offset = end; end != u.notes.Length {
		durable, err := u.writer.Settle()
		u.offset = firstGap(durable)
		return err
	}
	return nil
}

// answer reports the offset. To a tus client one that equals the length means "done", so then it commits first.
func (u *upload) answer(status int) error {
	ctx, h := context.WithoutCancel(u.r.Context()), u.w.Header()
	if u.file == nil && u.offset == u.notes.Length {
		digest, _ := blockhash.Parse(u.notes.BLAKE3) // none gives the zero value, which checks nothing
		file, err := u.caller.Commit(ctx, u.id, digest)
		if control.CodeOf(err) == control.CodeDigestMismatch { // tus cannot go back and mend it
			_ = u.caller.Abort(ctx, u.id)
			return control.Errorf(control.CodeDigestMismatch, "the bytes received do not have the digest in Haul-Blake3; nothing was stored, so upload again")
		} else if err != nil {
			return err
		}
		u.file = &file
	}
	if u.file != nil {
		h.Set("Haul-File", u.file.ID)
		h.Set("Haul-Blake3", u.file.BLAKE3)
	} else {
		t, err := u.caller.Transfer(ctx, u.id)
		if err != nil {
			return err
		}
		h.Set("Upload-Expires", t.Expires.UTC().Format(http.TimeFormat))
	}
	h.Set("Upload-Offset", strconv.FormatInt(u.offset, 10))
	u.w.WriteHeader(status)
	return nil
}

// A boundedReader fails with err when there is more than room bytes. It withholds the last
// that it read then, so that a body which is too long does not complete the upload.
type boundedReader struct {
	io.Reader
	room int64
	err  error
}

func (r *boundedReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if r.room -= int64(n); r.room < 0 {
		return 0, r.err
	}
	return n, err
}
