package httpdoor

import (
	"archive/zip"
	"io"
	"maps"
	"net/http"
	"strings"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/server/site"
)

// getZip streams a shared folder, uncompressed. The writer turns to ZIP64 where sizes or counts need it.
func (d *Door) getZip(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	header := http.Header{}
	site.Attach(header, c.LinkName()+".zip")
	header.Set("Content-Type", "application/zip")
	header.Set("Accept-Ranges", "none")
	if r.Method == http.MethodHead {
		err := c.PeekArchive(r.Context())
		if err == nil {
			maps.Copy(w.Header(), header)
		}
		return err
	}
	archive, err := c.Archive(r.Context())
	if err != nil {
		return err
	}
	outcome := access.Aborted
	defer func() { archive.End(outcome) }()
	body := newResponseBody(w, r, http.StatusOK, header)
	defer body.deadline.Stop()

	out := zip.NewWriter(body)
	err = archive.Write(func(f control.File) (io.Writer, error) {
		// On Windows a backslash would separate folders, and could lead out of the archive's.
		entry := &zip.FileHeader{Name: strings.ReplaceAll(f.Name, `\`, "_"), Modified: f.MTime, Method: zip.Store}
		entry.SetMode(0o644)
		return out.CreateHeader(entry)
	})
	if err == nil {
		err = out.Close()
	}
	if err == nil {
		err = body.finish()
	}
	if err != nil {
		return d.breakOff(body, err)
	}
	outcome = access.Arrived
	return nil
}
