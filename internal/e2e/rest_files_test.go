package e2e

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"mime"
	"net/http"
	"os"
	"path"
	"strings"
	"testing"

	"github.com/haul/haul/api/control"
)

func TestRESTWithDownloadTools(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	rest, c, data := s.restClient(t), s.client(t), content(1, 8*mib+5)
	bearer, address := "Authorization: Bearer "+s.token, s.url()+restFile("up/big")
	c.write("big", data)
	assertDescribes(t, parseMoved(t, c.runTool("curl", "-fsS", "-H", bearer, "-T", "big", s.url()+restFile("up/"))).File, "up/big", data)

	piped := c.tool("curl", "-fsS", "-u", ":"+s.token, "-T", "-", s.url()+restFile("piped"))
	piped.Stdin = bytes.NewReader(data[:partSize+7])
	assertDescribes(t, parseMoved(t, startProcess(t, piped).succeeds()).File, "piped", data[:partSize+7])
	rest.assertHolds("piped", data[:partSize+7])

	// What each resumes differs from the file, which shows that it was not fetched again.
	resumed := append(make([]byte, 7*mib+1), data[7*mib+1:]...)
	for tool, args := range map[string][]string{
		"curl": {"-fsS", "-H", bearer, "-C", "-", "-O", address},
		"wget": {"-q", "--header", bearer, "-c", address},
	} {
		c.write("big", resumed[:7*mib+1])
		c.runTool(tool, args...)
		c.assertHolds("big", resumed)
	}
	c.runTool("wget", "-q", "--header", bearer, "-c", address) // with nothing left to get
	c.assertHolds("big", resumed)

	const partials = `haul_http_requests_total{method="GET",route="/api/v1/files/*",status="206"}`
	c.runTool("aria2c", "--no-conf", "-q", "-x8", "-s8", "-k1M", "--max-download-limit=16M", "--header", bearer, "-o", "parallel", address)
	c.assertHolds("parallel", data)
	eventually(t, "aria2's ranges to be counted", func() bool { return rest.metric(partials) > 2 })

	// curl reads only the plain spelling of a name, and wget shows a password only when asked for it.
	rest.put(`say "hi".txt`, []byte("hi"))
	link := rest.link(control.LinkRequest{Kind: "share", Name: `say "hi".txt`, Password: "pw"})
	c.runTool("curl", "-fsS", "-u", ":pw", "-OJ", link.DownloadURL)
	c.assertHolds("say _hi_.txt", []byte("hi"))
	c.runTool("wget", "-q", "--user=x", "--password=pw", link.DownloadURL)
	c.assertHolds(`say "hi".txt`, []byte("hi"))
}

func TestRESTCutUploadStoresNothing(t *testing.T) {
	t.Parallel()
	c, old, part := startServer(t).restClient(t), []byte("old"), content(2, 256*kib)
	c.put("file", old)
	for framing, start := range map[string][]byte{
		"Content-Length: 300000":     part,
		"Transfer-Encoding: chunked": fmt.Appendf(nil, "%x\r\n%s\r\n", len(part), part), // cut between two chunks
	} {
		before := c.metric("haul_received_bytes_total")
		conn := c.begin("PUT", restFile("file"), start, framing)
		c.awaitReceived(before + 1)
		c.assertHolds("file", old)
		must(t, conn.Close())
		eventually(t, "the transfer to go", func() bool { return len(c.transfers()) == 0 })
		c.assertHolds("file", old)
	}
}

func TestRESTRangesAndConditions(t *testing.T) {
	t.Parallel()
	c, data := startServer(t).restClient(t), content(3, 100_000)
	stale := `"` + c.put("file", []byte("former")).BLAKE3 + `"`
	tag := `"` + c.put("file", data).BLAKE3 + `"`
	date := c.do("HEAD", restFile("file"), nil).expect(200, "Content-Length: 100000", "Accept-Ranges: bytes", "ETag: "+tag).header.Get("Last-Modified")
	for _, want := range []struct {
		headers            string
		status, start, end int
	}{
		{"Range: bytes=0-0", 206, 0, 1},
		{"Range: bytes=5-70000", 206, 5, 70001},
		{"Range: bytes=99990-", 206, 99990, 100000},
		{"Range: bytes=99990-200000", 206, 99990, 100000},
		{"Range: bytes=-10", 206, 99990, 100000},
		{"Range: bytes=-200000", 206, 0, 100000},
		{"Range: bytes=0-1,5-6", 200, 0, 100000},
		{"Range: lines=0-1", 200, 0, 100000},
		{"Range: bytes=100000-", 416, 0, 0},
		{"Range: bytes=-0", 416, 0, 0},
		{"Range: bytes=9-3", 416, 0, 0},
		{"Range: bytes=1-2|If-Range: " + tag, 206, 1, 3},
		{"Range: bytes=1-2|If-Range: " + stale, 200, 0, 100000},
		{"Range: bytes=1-2|If-Range: W/" + tag, 200, 0, 100000},
		{"Range: bytes=1-2|If-Range: " + date, 200, 0, 100000}, // two versions can have one date
		{"If-Modified-Since: " + date, 200, 0, 100000},
		{"If-None-Match: " + tag, 304, 0, 0},
		{"If-None-Match: " + stale, 200, 0, 100000},
		{"If-Match: " + tag, 200, 0, 100000},
		{"If-Match: " + stale, 412, 0, 0},
	} {
		a := c.do("GET", restFile("file"), nil, strings.Split(want.headers, "|")...)
		a.request = want.headers
		switch a.expect(want.status); want.status {
		case 206:
			a.expect(206, fmt.Sprintf("Content-Range: bytes %d-%d/100000", want.start, want.end-1))
		case 416:
			a.expect(416, "Content-Range: bytes */100000")
		}
		if want.status < 400 {
			assertSame(t, a.body, data[want.start:want.end])
		}
	}
	c.put("empty", nil)
	c.assertHolds("empty", nil)
	c.do("GET", restFile("empty"), nil, "Range: bytes=0-").expect(200, "Content-Length: 0")
}

func TestDiskRESTDigests(t *testing.T) {
	t.Parallel()
	c, data := startServer(t).restClient(t), content(4, 300*kib)
	short, long, other := sha256.Sum256(data), sha512.Sum512(data), sha256.Sum256(nil)
	field := func(algorithm string, sum []byte) string {
		return algorithm + "=:" + base64.StdEncoding.EncodeToString(sum) + ":"
	}
	right, wrong := field("sha-256", short[:]), field("sha-256", other[:])
	for i, want := range []struct {
		value   string
		trailer bool
		code    string
	}{
		{right, false, ""},
		{"md5=:AAAA:, " + field("sha-512", long[:]), false, ""},
		{right, true, ""},
		{wrong, false, control.CodeDigestMismatch},
		{field("sha-512", long[:]) + ", " + wrong, false, control.CodeDigestMismatch},
		{wrong, true, control.CodeDigestMismatch},
		{"md5=:AAAA:", false, control.CodeInvalidRequest},
		{"sha-256=" + hex.EncodeToString(short[:]), false, control.CodeInvalidRequest},
		{"", true, control.CodeInvalidRequest}, // as when a proxy drops it
	} {
		for _, header := range []string{"Content-Digest", "Repr-Digest"} {
			name := fmt.Sprint(header, i)
			req := c.request("PUT", restFile(name), bytes.NewReader(data))
			if want.trailer {
				req.ContentLength, req.Trailer = -1, http.Header{header: strings.Fields(want.value)}
			} else {
				req.Header.Set(header, want.value)
			}
			if want.code == "" {
				c.send(req).expect(201)
				c.assertHolds(name, data)
			} else {
				req.Header.Set("Expect", "100-continue")
				c.send(req).refused(400, want.code)
				c.assertAbsent(name)
			}
		}
	}
	if left := c.transfers(); len(left) > 0 {
		t.Errorf("transfers are left over: %+v", left)
	}
}

// restAssertAttachment checks that a browser saves an answer under the name, and cannot run it.
func restAssertAttachment(t *testing.T, a restAnswer, name string, data []byte) {
	t.Helper()
	a.expect(200, "Content-Type: application/octet-stream", "X-Content-Type-Options: nosniff", "Content-Security-Policy: default-src 'none'; sandbox")
	assertSame(t, a.body, data)
	header := only(t, a.header.Values("Content-Disposition"))
	kind, params, err := mime.ParseMediaType(header)
	if err != nil || kind != "attachment" || params["filename"] != path.Base(name) || strings.ContainsFunc(header, func(c rune) bool { return c > '~' }) {
		t.Errorf("%s: Content-Disposition is %q (%v), want an attachment named %q", a.request, header, err, path.Base(name))
	}
}

func TestDiskRESTNames(t *testing.T) {
	t.Parallel()
	text, err := os.ReadFile("../names/testdata/names.json")
	must(t, err)
	var cases []nameCase
	must(t, json.Unmarshal(text, &cases))
	c := startServer(t).restClient(t)
	anyone, drop := c.as(""), c.link(control.LinkRequest{Kind: "drop", Name: "in"})
	for _, entry := range cases {
		if entry.Beside != "" {
			c.put(entry.Beside, []byte("beside"))
			defer c.assertHolds(entry.Beside, []byte("beside"))
		}
		raw, err := hex.DecodeString(entry.NameHex)
		must(t, err)
		given, page := entry.Name+string(raw), []byte("<!doctype html><script>alert(1)</script>"+entry.Name)
		viaTus := append([]byte("tus"), page...)
		put := c.do("PUT", restFile(given), page)
		dropped := anyone.do("PUT", drop.URL+"/"+restEscape(given), page)
		// Only Haul's own client can know to respell a name that is not UTF-8.
		if strings.HasPrefix(entry.Result, "refused") || len(raw) > 0 {
			for _, a := range []restAnswer{put, dropped, c.tus("POST", "/tus/", viaTus, tusName(given), tusLength(viaTus)), c.do("GET", restFile(given), nil)} {
				a.refused(400, control.CodeInvalidName)
			}
			continue
		}
		name := given
		if name == "" {
			name = "anonymous"
		}
		assertDescribes(t, restJSON[control.File](put.expect(201)), name, page)
		assertDescribes(t, restJSON[control.File](dropped.expect(201)), name, page)
		restAssertAttachment(t, c.do("GET", restFile(name), nil), name, page)
		restAssertAttachment(t, c.do("GET", restFile("in/"+name), nil), name, page)
		if composed := strings.ReplaceAll(name, "e\u0301", "é"); composed != name {
			restAssertAttachment(t, c.do("GET", restFile(composed), nil), name, page)
		}

		c.tus("POST", "/tus/", viaTus, tusName(given), tusLength(viaTus)).expect(201)
		share := c.link(control.LinkRequest{Kind: "share", Name: name})
		restAssertAttachment(t, anyone.do("GET", share.DownloadURL, nil, "Accept: text/html"), name, viaTus)
		if shown := anyone.do("GET", share.URL, nil, "Accept: text/html").expect(200); bytes.Contains(shown.body, []byte("<img src=x")) {
			t.Errorf("the page of %q has its name as markup", name)
		}
		folder := c.link(control.LinkRequest{Kind: "share", Name: "in/"})
		restAssertAttachment(t, anyone.do("GET", folder.URL+"/"+restEscape(name), nil), name, page)
	}
}

// Proxies, and many libraries, are still sending when a refusal comes.
func TestDiskRESTRefusalReachesABusySender(t *testing.T) {
	t.Parallel()
	c, body := startServer(t, "--max-size", "1MiB").restClient(t), make([]byte, 16*mib)
	chunked := fmt.Appendf(nil, "%x\r\n%s\r\n0\r\n\r\n", len(body), body)
	for _, connection := range []string{"Connection: close", "Connection: keep-alive"} {
		for framing, sent := range map[string][]byte{fmt.Sprint("Content-Length: ", len(body)): body, "Transfer-Encoding: chunked": chunked} {
			resp, err := http.ReadResponse(bufio.NewReader(c.begin("PUT", restFile("file"), sent, framing, connection)), nil)
			must(t, err)
			must(t, resp.Body.Close())
			if resp.StatusCode != http.StatusRequestEntityTooLarge {
				t.Errorf("with %s and %s, got %s", framing, connection, resp.Status)
			}
		}
	}
}
