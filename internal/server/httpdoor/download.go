package httpdoor

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"maps"
	"net/http"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/server/problem"
	"github.com/haul/haul/internal/server/site"
)

// A body goes out in pieces, each with a new deadline. They grow while the link is fast.
const (
	minPiece = 64 << 10
	maxPiece = 2 << 20
)

func etag(f control.File) string { return `"` + f.BLAKE3 + `"` }

// recipient stands for one program on one machine. It is a hash, since the catalog keeps it.
func (d *Door) recipient(r *http.Request) string {
	sum := sha256.Sum256([]byte(d.site.Client(r).String() + " " + r.UserAgent()))
	return hex.EncodeToString(sum[:8])
}

func (d *Door) getFile(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	ref, err := refOf(r)
	if err != nil {
		return err
	}
	if r.Method == http.MethodGet && r.URL.Path == "/api/v1/files/" && ref.File == "" {
		return listFiles(w, r, c)
	}
	content, err := c.Open(r.Context(), ref)
	if err != nil {
		return err
	}
	defer content.Close()
	p := site.PlanFor(r, content.File.Name, content.File.Size, etag(content.File), content.File.Created)
	want := access.Want{Recipient: d.recipient(r), Ranges: ranges.Of(p.Part), Resumes: p.Part.Len() < content.File.Size}

	switch {
	case p.Status == http.StatusRequestedRangeNotSatisfiable:
		w.Header().Set("Content-Range", fmt.Sprintf("bytes */%d", content.File.Size))
		return control.Errorf(control.CodeInvalidRange, "the range %.60q is not within the file's %d bytes", r.Header.Get("Range"), content.File.Size)
	case p.Status == http.StatusPreconditionFailed:
		problem.WriteStatus(w, p.Status, control.Errorf(control.CodeSuperseded, "the name now means another version, with the ETag %s", etag(content.File)))
		return nil
	case r.Method == http.MethodHead || p.Status == http.StatusNotModified:
		if err := content.Peek(r.Context(), want); err != nil {
			return err
		}
		maps.Copy(w.Header(), p.Header)
		w.WriteHeader(p.Status)
		return nil
	}
	delivery, err := content.Deliver(r.Context(), want)
	if err != nil {
		return err
	}
	return d.send(w, r, p, delivery)
}

func (d *Door) send(w http.ResponseWriter, r *http.Request, p *site.Plan, delivery *access.Delivery) error {
	outcome := access.Aborted
	defer func() { delivery.End(outcome) }()
	if delivery.Limited() {
		p.Header.Set("Connection", "close") // how the client closes tells whether it took everything
	}
	body := newResponseBody(w, r, p.Status, p.Header)
	defer body.deadline.Stop()

	for rest, size := p.Part, int64(minPiece); ; {
		piece, began := ranges.Range{Start: rest.Start, End: min(rest.Start+size, rest.End)}, time.Now()
		if err := delivery.CopyTo(body, piece); err != nil {
			return d.breakOff(body, err)
		}
		if rest.Start = piece.End; rest.Len() == 0 {
			break
		}
		if size = min(2*size, maxPiece); time.Since(began) > time.Second {
			size = minPiece
		}
	}
	if body.finish() == nil {
		if outcome = access.Unconfirmed; delivery.Limited() {
			outcome = site.AwaitReceipt(r, site.ClosingTime)
		}
	}
	return nil
}

// breakOff returns err if it can still be the answer. Otherwise it cuts the connection,
// so that the client cannot take what it got for the whole.
func (d *Door) breakOff(body *responseBody, err error) error {
	if !body.begun {
		return err
	}
	if !body.failed {
		_ = d.gate.Explain(err) // logs a fault of the server's
	}
	panic(http.ErrAbortHandler)
}

// A responseBody sends its headers with its first byte, so that an error until then can still be the answer.
type responseBody struct {
	w        http.ResponseWriter
	status   int
	header   http.Header
	deadline *site.Deadline
	// failed says that the connection did, and not the content.
	begun, failed bool
}

func newResponseBody(w http.ResponseWriter, r *http.Request, status int, header http.Header) *responseBody {
	return &responseBody{w: w, status: status, header: header, deadline: site.NewDeadline(r.Context(), site.StallTimeout(r), http.NewResponseController(w).SetWriteDeadline)}
}

func (b *responseBody) send(write func() (int64, error)) (n int64, err error) {
	if !b.begun {
		b.begun = true
		maps.Copy(b.w.Header(), b.header)
		b.w.WriteHeader(b.status)
	}
	if err = b.deadline.Extend(); err == nil {
		n, err = write()
	}
	b.failed = err != nil
	return n, err
}

func (b *responseBody) Write(p []byte) (int, error) {
	n, err := b.send(func() (int64, error) {
		n, err := b.w.Write(p)
		return int64(n), err
	})
	return int(n), err
}

// ReadFrom lets the kernel send from a file.
func (b *responseBody) ReadFrom(src io.Reader) (int64, error) {
	return b.send(func() (int64, error) { return io.Copy(b.w, src) })
}

// finish sends what is still buffered. A client that has every byte may have left already, which is no failure.
func (b *responseBody) finish() error {
	_, _ = b.send(func() (int64, error) { return 0, nil }) // for the headers and the deadline
	err := http.NewResponseController(b.w).Flush()
	b.failed = err != nil
	return err
}
