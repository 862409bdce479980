package e2e

import (
	"bufio"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/testenv"
)

const (
	tusVersion = "Tus-Resumable: 1.0.0"
	tusBytes   = "Content-Type: application/offset+octet-stream"
)

func tusName(name string) string {
	return "Upload-Metadata: filename " + base64.StdEncoding.EncodeToString([]byte(name)) + ",flag"
}

func tusLength(data []byte) string { return fmt.Sprint("Upload-Length: ", len(data)) }

func tusOffset(offset int) string { return fmt.Sprint("Upload-Offset: ", offset) }

func (c restClient) tus(method, target string, body []byte, headers ...string) restAnswer {
	c.t.Helper()
	always := []string{tusVersion}
	if body != nil {
		always = append(always, tusBytes)
	}
	a := c.do(method, target, body, append(always, headers...)...)
	return a.expect(a.status, tusVersion, "Cache-Control: no-store")
}

// tusCreate begins an upload, and returns its address.
func (c restClient) tusCreate(name string, headers ...string) string {
	c.t.Helper()
	return c.tus("POST", "/tus/", nil, append(headers, tusName(name))...).expect(201).header.Get("Location")
}

func (c restClient) tusPatch(upload string, data []byte, start, end int, headers ...string) restAnswer {
	c.t.Helper()
	return c.tus("PATCH", upload, data[start:end], append(headers, tusOffset(start))...).expect(204, tusOffset(end))
}

func TestTusProtocol(t *testing.T) {
	t.Parallel()
	s, data := startServer(t, "--max-size", "1MiB"), content(1, 1000)
	for name, test := range map[string]func(*testing.T, restClient, string){
		"pieces": func(t *testing.T, c restClient, name string) {
			upload := c.tusCreate(name, tusLength(data))
			c.tus("HEAD", upload, nil).expect(200, tusOffset(0), tusLength(data), tusName(name))
			expires, err := http.ParseTime(c.tusPatch(upload, data, 0, 1).header.Get("Upload-Expires"))
			if err != nil || time.Until(expires).Round(time.Hour) != 7*24*time.Hour {
				t.Errorf("the upload expires at %v (%v), want in a week", expires, err)
			}
			c.tusPatch(upload, data, 1, 1)
			c.tus("POST", upload, data[1:600], "X-HTTP-Method-Override: PATCH", tusOffset(1)).expect(204, tusOffset(600))
			c.assertAbsent(name)
			file := c.tusPatch(upload, data, 600, 1000, "Haul-Blake3: "+digest(data)).header.Get("Haul-File")
			assertSame(t, c.do("GET", restFile(name)+"?id="+file, nil).expect(200).body, data)
			// A client that missed the last answer learns that it is done.
			c.tus("HEAD", upload, nil).expect(200, tusOffset(1000), tusLength(data), "Haul-File: "+file)
			c.tus("DELETE", upload, nil).refused(400, control.CodeInvalidRequest)
			c.assertHolds(name, data)
		},
		"with upload": func(_ *testing.T, c restClient, name string) {
			upload := c.tus("POST", "/tus/", data[:300], tusName(name), tusLength(data)).expect(201, tusOffset(300)).header.Get("Location")
			c.tusPatch(upload, data, 300, 1000)
			c.assertHolds(name, data)
		},
		"empty": func(_ *testing.T, c restClient, name string) {
			c.tusCreate(name, tusLength(nil))
			c.assertHolds(name, nil)
		},
		"deferred": func(_ *testing.T, c restClient, name string) {
			upload := c.tusCreate(name, "Upload-Defer-Length: 1")
			c.tusPatch(upload, data, 0, 500)
			c.tus("HEAD", upload, nil).expect(200, "Upload-Defer-Length: 1", "Upload-Length: ")
			c.tus("PATCH", upload, data[:0], tusOffset(500), "Upload-Length: 499").refused(400, control.CodeInvalidRequest)
			c.tus("PATCH", upload, data[:0], tusOffset(500), "Upload-Length: 2000000").refused(413, control.CodeTooLarge)
			c.tusPatch(upload, data, 500, 700, tusLength(data))
			c.tus("HEAD", upload, nil).expect(200, "Upload-Defer-Length: ", tusLength(data))
			c.tusPatch(upload, data, 700, 1000)
			c.assertHolds(name, data)
		},
		"length last": func(_ *testing.T, c restClient, name string) {
			upload := c.tusCreate(name, "Upload-Defer-Length: 1")
			c.tusPatch(upload, data, 0, 1000)
			c.assertAbsent(name)
			c.tusPatch(upload, data, 1000, 1000, tusLength(data))
			c.assertHolds(name, data)
		},
		"terminated": func(_ *testing.T, c restClient, name string) {
			upload := c.tusCreate(name, tusLength(data))
			c.tusPatch(upload, data, 0, 10)
			c.tus("DELETE", upload, nil).expect(204)
			c.tus("HEAD", upload, nil).expect(404, "Upload-Offset: ")
			c.tus("PATCH", upload, data[10:], tusOffset(10)).refused(404, control.CodeNotFound)
		},
		"wrong digest": func(_ *testing.T, c restClient, name string) {
			upload := c.tusCreate(name, tusLength(data), "Haul-Blake3: "+digest(nil))
			c.tus("PATCH", upload, data, tusOffset(0)).refused(400, control.CodeDigestMismatch)
			c.tus("HEAD", upload, nil).expect(404)
			c.assertAbsent(name)
		},
		"refusals": func(_ *testing.T, c restClient, name string) {
			c.as("").do("OPTIONS", "/tus/", nil).expect(204, "Tus-Version: 1.0.0", "Tus-Max-Size: 1048576")
			c.as("").tus("POST", "/tus/", nil, tusLength(data)).refused(401, control.CodeUnauthorized)
			c.tus("POST", "/tus/", nil, "Upload-Length: 1048577").refused(413, control.CodeTooLarge)
			for _, headers := range [][]string{
				nil, {"Upload-Length: -1"}, {"Upload-Defer-Length: 2"}, {"Upload-Length: 1", "Upload-Defer-Length: 1"},
				{"Upload-Length: 1", "Upload-Metadata: filename a.txt"}, {"Upload-Length: 1", "Upload-Concat: partial"},
			} {
				c.tus("POST", "/tus/", nil, headers...).refused(400, control.CodeInvalidRequest)
			}
			upload := c.tusCreate(name, tusLength(data))
			c.tusPatch(upload, data, 0, 10)
			c.tus("PATCH", upload, data, tusOffset(0)).refused(409, control.CodeWrongOffset)
			c.tus("PATCH", upload, data, tusOffset(10)).refused(413, control.CodeTooLarge)
			c.tus("PATCH", upload, data[10:]).refused(400, control.CodeInvalidRequest)
			c.tus("PATCH", upload, data[10:], tusOffset(10), "Content-Type: text/plain").expect(415)
			c.tus("PATCH", upload, data[10:], tusOffset(10), "Tus-Resumable: 0.2.2").expect(412, "Tus-Version: 1.0.0")
			c.unchecked(c.request("GET", upload, nil)).expect(405, "Allow: DELETE, HEAD, PATCH, OPTIONS")
			c.tus("HEAD", upload, nil).expect(200, tusOffset(10))
		},
	} {
		t.Run(name, func(t *testing.T) { test(t, s.restClient(t), name) })
	}
}

func TestTusExpiry(t *testing.T) {
	t.Parallel()
	c := startServer(t, "--transfer-expiry", "2s", "--sweep-every", "100ms").restClient(t)
	upload := c.tus("POST", "/tus/", []byte("a"), tusName("file"), "Upload-Length: 2").expect(201).header.Get("Location")
	eventually(t, "the upload to expire", func() bool { return len(c.transfers()) == 0 })
	c.tus("HEAD", upload, nil).expect(404)
	c.assertAbsent("file")
}

// TestTusKeepsWhatArrived interrupts one upload in each way, at offsets that are neither whole blocks nor whole S3 parts.
func TestTusKeepsWhatArrived(t *testing.T) {
	t.Parallel()
	const step = 256 * kib
	s, data := startServer(t), content(2, partSize+mib+3)
	c := s.restClient(t)
	upload := c.tusCreate("file", tusLength(data))
	stall := func(offset int) io.ReadCloser {
		before := c.metric("haul_received_bytes_total")
		conn := c.begin("PATCH", upload, data[offset:offset+step], tusVersion, tusBytes, tusOffset(offset), fmt.Sprint("Content-Length: ", len(data)-offset))
		c.awaitReceived(before + step)
		return conn
	}

	c.tusPatch(upload, data, 0, 1000)
	s.crash()
	c.tus("HEAD", upload, nil).expect(200, tusOffset(1000))
	c.tusPatch(upload, data, 1000, step)

	must(t, stall(step).Close())
	c.tus("HEAD", upload, nil).expect(200, tusOffset(2*step))

	// A connection that only seems alive holds no lock.
	former := stall(2 * step)
	c.tus("HEAD", upload, nil).expect(200, tusOffset(3*step))
	resp, err := http.ReadResponse(bufio.NewReader(former), nil)
	must(t, err)
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusConflict {
		t.Errorf("the request that was taken over got %s", resp.Status)
	}

	c.begin("PUT", restFile("plain"), data[:step], "Content-Length: 300000")
	eventually(t, "the PUT to begin", func() bool { return len(c.transfers()) == 2 })
	c.awaitReceived(4*step - 1000)
	stall(3 * step)
	s.signal(syscall.SIGTERM)
	s.patience = patience / 3 // a stalled body alone would end much later
	s.succeeds()
	s.start()
	c.assertAbsent("plain")
	if left := only(t, c.transfers()); left.Name != "file" {
		t.Errorf("the transfer %+v is left over", left)
	}
	c.tus("HEAD", upload, nil).expect(200, tusOffset(4*step))

	c.tusPatch(upload, data, 4*step, partSize+77)
	s.crash()
	c.tusPatch(upload, data, partSize+77, len(data))
	c.assertHolds("file", data)
}

func TestTusJSClient(t *testing.T) {
	t.Parallel()
	script, err := filepath.Abs("testdata/tus-upload.mjs")
	must(t, err)
	if _, err := os.Stat(moduleRoot + "/web/node_modules/tus-js-client"); err != nil {
		testenv.Skip(t, "needs tus-js-client; run npm ci in web")
	}
	s, data := startServer(t), content(3, 700*kib+3)
	rest, c := s.restClient(t), s.client(t)
	c.write("source", data)
	start := func(mode, token string) (*process, io.WriteCloser) {
		cmd := c.tool("node", script, s.url()+"/tus/", token, "source", mode)
		goOn, err := cmd.StdinPipe()
		must(t, err)
		return startProcess(t, cmd), goOn
	}

	run, _ := start("all", path.Base(rest.link(control.LinkRequest{Kind: "drop", Name: "in"}).URL))
	run.succeeds()
	for _, name := range []string{"whole", "pieces", "with upload", "deferred", "stream", "overridden"} {
		rest.assertHolds("in/"+name+" é", data)
	}
	rest.assertAbsent("in/terminated é")
	if left := rest.transfers(); len(left) > 0 {
		t.Errorf("transfers are left over: %+v", left)
	}

	run, goOn := start("pause", s.token)
	eventually(t, "the first piece", func() bool { return strings.Contains(run.stdout.String(), "paused") || !run.running() })
	s.kill()
	must(t, goOn.Close())
	eventually(t, "the client to notice", func() bool { return strings.Contains(run.stdout.String(), "retrying") || !run.running() })
	s.start()
	run.succeeds()
	rest.assertHolds("paused é", data)
	if got, want := rest.metric("haul_received_bytes_total"), int64(len(data)-100_000); got != want {
		t.Errorf("%d bytes were sent after the restart, want %d", got, want)
	}
}
