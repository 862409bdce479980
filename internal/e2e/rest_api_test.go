package e2e

import (
	"bufio"
	"net/http"
	"net/url"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/haul/haul/api"
	"github.com/haul/haul/api/control"
)

// TestDiskRESTRecords fills every field of every record, so that the description is checked for each.
func TestDiskRESTRecords(t *testing.T) {
	t.Parallel()
	admin := startServer(t).restClient(t)
	anyone := admin.as("")
	assertSame(t, anyone.do("GET", "/api/openapi.yaml", nil).expect(200).body, []byte(api.OpenAPI()))
	anyone.do("GET", "/", nil).expect(200)
	anyone.do("GET", "/assets/icons.svg", nil).expect(200)
	anyone.do("GET", "/api/v1/whoami", nil).refused(401, control.CodeUnauthorized)
	anyone.unchecked(anyone.request("GET", "/api/v2/files", nil)).refused(404, control.CodeNotFound)
	anyone.unchecked(anyone.request("PATCH", restFile("a"), nil)).expect(405, "Allow: GET, HEAD, POST, PUT, DELETE")
	admin.do("GET", "/camp?x-camp-sid=1", nil).refused(426, "upgrade_required")

	token := restJSON[control.Token](admin.create("tokens", control.TokenRequest{
		Label: "job", Scopes: []string{"read", "write", "delete", "share"}, Prefix: "job/", Quota: mib, ExpiresIn: 3600,
	}))
	c := admin.as(token.Secret)
	c.do("GET", "/api/v1/tokens", nil).refused(403, control.CodeForbidden)
	admin.do("GET", "/api/v1/tokens?limit=1", nil).expect(200)
	c.create("tickets", nil)

	first := restJSON[control.File](c.do("PUT", restFile("job/a")+"?expires=30m&mtime=1000000000", []byte("one")).expect(201))
	if first.MTime.Unix() != 1e9 || first.Expires.Sub(first.Created).Round(time.Minute) != 30*time.Minute {
		t.Errorf("got %+v, want the mtime and the expiry asked for", first)
	}
	c.put("job/a", []byte("two"))
	c.put("job/b", nil)
	c.do("PUT", restFile("job/c"), make([]byte, mib), "Expect: 100-continue").refused(413, control.CodeQuotaExceeded)
	if id := restJSON[control.Identity](c.do("GET", "/api/v1/whoami", nil).expect(200)); id.Used != 6 {
		t.Errorf("%d bytes are used, want 6", id.Used)
	}
	page := restJSON[control.FilesResult](c.do("GET", "/api/v1/files?prefix=job/&limit=1", nil).expect(200))
	page = restJSON[control.FilesResult](c.do("GET", "/api/v1/files?cursor="+url.QueryEscape(page.Cursor), nil).expect(200))
	assertDescribes(t, only(t, page.Files), "job/b", nil)
	assertSame(t, c.do("GET", restFile("job/a")+"?id="+first.ID, nil).expect(200).body, []byte("one"))
	download := restJSON[map[string]string](c.do("POST", restFile("job/a")+"?download&version=1", nil).expect(201))
	assertSame(t, anyone.do("GET", download["url"], nil).expect(200).body, []byte("one"))
	for _, text := range []string{"1", "2", "3"} {
		c.do("PUT", restFile("job/kept")+"?keep=2", []byte(text)).expect(201)
	}
	assertSame(t, c.do("GET", restFile("job/kept")+"?version=2", nil).expect(200).body, []byte("2"))
	c.do("DELETE", restFile("job/kept")+"?version=2", nil).expect(200)
	page = restJSON[control.FilesResult](c.do("GET", "/api/v1/files?search=kep&versions=true", nil).expect(200))
	assertDescribes(t, only(t, page.Files), "job/kept", []byte("3"))

	c.tusCreate("job/t", "Upload-Length: 10")
	address := "/api/v1/transfers/" + only(t, c.transfers()).ID
	c.do("GET", address, nil).expect(200)
	c.do("DELETE", address, nil).expect(204)
	c.do("GET", address, nil).refused(404, control.CodeNotFound)

	for _, request := range []control.LinkRequest{
		{Kind: "share", Name: "job/a", Label: "file", Password: "p w", MaxDownloads: 2},
		{Kind: "share", Name: "job/", Password: "p w"},
		{Kind: "drop", Password: "p w", MaxSize: 100, MaxFiles: 3},
	} {
		link := c.link(request)
		anyone.do("GET", link.URL, nil).refused(401, control.CodePasswordRequired)
		anyone.do("GET", link.URL, nil, "Accept: text/html").expect(401)
		cookie, _, _ := strings.Cut(anyone.do("POST", link.URL, []byte("password=p+w"), "Content-Type: application/x-www-form-urlencoded").expect(303).header.Get("Set-Cookie"), ";")
		anyone.do("HEAD", link.URL, nil, "Cookie: "+cookie).expect(200)
		anyone.do("GET", link.URL, nil, "Cookie: "+cookie, "Accept: application/json").expect(200)
		if link.DownloadURL != "" {
			anyone.do("HEAD", link.DownloadURL, nil, "Cookie: "+cookie).expect(200)
			anyone.do("GET", link.DownloadURL, nil, "Cookie: "+cookie).expect(200)
		}
		only(t, restJSON[control.LinksResult](c.do("GET", "/api/v1/links", nil).expect(200)).Links)
		c.do("DELETE", "/api/v1/links/"+link.ID, nil).expect(204)
		anyone.do("GET", link.URL, nil).refused(410, control.CodeExpired)
	}

	for _, bad := range []struct{ method, target, body, header string }{
		{"POST", "/api/v1/links", `{"kind":"drop","max_sise":1}`, ""},
		{"POST", "/api/v1/links", `{"kind":"drop","max_size":"1G"}`, ""},
		{"POST", "/api/v1/links", `{"kind":"drop"},{"max_size":1}`, ""},
		{"GET", "/api/v1/files?limit=many", "", ""},
		{"PUT", restFile("job/a") + "?expires=soon", "new", ""},
		{"PUT", restFile("job/a") + "?mtime=today", "new", ""},
		{"PUT", restFile("job/a"), "new", "Content-Range: bytes 3-5/6"},
		{"PUT", restFile("job/a"), "new", "Content-Encoding: gzip"},
		{"PUT", restFile("job/a"), "new", "If-None-Match: *"},
		{"DELETE", restFile("job/a"), "", `If-Match: "` + first.BLAKE3 + `"`},
		{"DELETE", restFile("job/a") + "?version=0", "", ""},
		{"DELETE", restFile("job/a") + "?id=", "", ""},
		{"DELETE", restFile("job/a") + "?v=1", "", ""},
	} {
		c.do(bad.method, bad.target, []byte(bad.body), strings.FieldsFunc(bad.header, func(c rune) bool { return c == '\n' })...).refused(400, control.CodeInvalidRequest)
	}
	assertDescribes(t, only(t, restJSON[control.FilesResult](c.do("DELETE", restFile("job/a")+"?id="+first.ID, nil).expect(200)).Files), "job/a", []byte("one"))
	c.assertHolds("job/a", []byte("two"))
	c.do("DELETE", restFile("job/a"), nil).expect(200)
	c.assertAbsent("job/a")

	// An upload that is refused halfway is answered at once, though its sender has gone quiet.
	conn := c.begin("PUT", restFile("job/late"), []byte("start"), "Content-Length: 100")
	eventually(t, "the upload to begin", func() bool { return len(c.transfers()) == 1 })
	admin.do("DELETE", "/api/v1/tokens/"+token.ID, nil).expect(204)
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	must(t, err)
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusUnauthorized || !resp.Close {
		t.Errorf("a revoked token's upload got %s, with close %v", resp.Status, resp.Close)
	}
}

func TestDiskRESTOrigins(t *testing.T) {
	t.Parallel()
	const listed, other = "https://app.example", "https://app.example.other.example"
	s, plain := startServer(t, "--cors-origin", "HTTPS://App.example:443/", "--public-url", "https://files.example"), startServer(t)
	for _, c := range []struct {
		server        *server
		origin        string
		cors, session bool
	}{
		{s, listed, true, true},
		{s, other, false, false},
		{s, "http://app.example", false, false},
		{s, "null", false, false},
		{s, s.url(), false, true},
		{s, "https://files.example", false, true},
		{plain, listed, false, false},
	} {
		rest, allowed := c.server.restClient(t), "Access-Control-Allow-Origin: "
		if c.cors {
			allowed += c.origin
		}
		answer := rest.do("GET", "/api/v1/whoami", nil, "Origin: "+c.origin).expect(200, allowed, "Access-Control-Allow-Credentials: ")
		preflight := rest.unchecked(rest.as("").request("OPTIONS", "/tus/", nil, "Origin: "+c.origin, "Access-Control-Request-Method: POST")).expect(204, allowed)
		if strings.Contains(answer.header.Get("Access-Control-Expose-Headers"), "Upload-Offset") != c.cors ||
			strings.Contains(preflight.header.Get("Access-Control-Allow-Headers"), "Authorization") != c.cors {
			t.Errorf("%s got the headers %v and %v", c.origin, answer.header, preflight.header)
		}
		options := offering("camp")
		options.HTTPHeader = http.Header{"Origin": {c.origin}}
		conn, status := c.server.upgrade(t, c.server.query(uint64(time.Now().UnixNano())), options)
		if want := map[bool]int{true: 101, false: 403}[c.session]; status != want {
			t.Errorf("a WebSocket from %s got status %d, want %d", c.origin, status, want)
		} else if conn != nil {
			_ = conn.Close(websocket.StatusNormalClosure, "")
		}
	}
}

func TestDiskRESTTrustedProxies(t *testing.T) {
	t.Parallel()
	forwarded := []string{"X-Forwarded-For: 192.0.2.9, 192.0.2.1, 10.0.0.1", "X-Forwarded-Proto: https", "X-Forwarded-Host: files.example"}
	for _, trusted := range []bool{true, false} {
		s := startServer(t, "--trusted-proxy", map[bool]string{true: "127.0.0.1,10.0.0.0/8", false: "10.0.0.0/8"}[trusted])
		c, wantURL, wantClient, wantNeighbour := s.restClient(t), s.url(), "127.0.0.1", 429
		if trusted {
			wantURL, wantClient, wantNeighbour = "https://files.example", "192.0.2.1", 401
		}
		link := restJSON[control.Link](c.do("POST", "/api/v1/links", []byte(`{"kind":"drop"}`), forwarded...).expect(201))
		if !strings.HasPrefix(link.URL, wantURL+"/d/") {
			t.Errorf("got the link %s, want one at %s", link.URL, wantURL)
		}
		eventually(t, "the client in the log", func() bool { return strings.Contains(s.stderr.String(), "client="+wantClient) })
		wrong := c.as("wrong")
		// The server earns an attempt back every few seconds, so both requests are repeated.
		eventually(t, "failures to count by the right address", func() bool {
			return wrong.do("GET", "/api/v1/whoami", nil, forwarded...).status == 429 &&
				wrong.do("GET", "/api/v1/whoami", nil, "X-Forwarded-For: 192.0.2.2").status == wantNeighbour
		})
	}
}

func TestDiskRESTSubPath(t *testing.T) {
	t.Parallel()
	const public = "https://files.example" + restSubPath
	s := startServer(t, "--public-url", public+"/")
	// A proxy may pass the path on, or take it off.
	for _, kept := range []string{restSubPath, ""} {
		c := s.restClient(t)
		c.base += kept
		c.put("haul/a b", []byte("text"))
		link := c.link(control.LinkRequest{Kind: "share", Name: "haul/a b", Password: "pw"})
		local := "/s/" + path.Base(link.URL)
		if link.URL != public+local || link.DownloadURL != public+local+"/a%20b" {
			t.Errorf("got the link %+v, want it under %s", link, public)
		}
		cookie := c.as("").do("POST", local, nil, "Haul-Password: pw", "Content-Type: text/plain").expect(303, "Location: "+restSubPath+local).header.Get("Set-Cookie")
		if !strings.Contains(cookie, "Path="+restSubPath+local+";") {
			t.Errorf("the cookie %q is not for the link alone", cookie)
		}
		if upload := c.tusCreate("t", "Upload-Length: 1"); !strings.HasPrefix(upload, public+"/tus/") {
			t.Errorf("got the upload %s, want it under %s", upload, public)
		}
		haul := s.client(t)
		haul.url = c.base
		assertSame(t, []byte(haul.run("get", "haul/a b", "-o", "-")), []byte("text"))
	}
	c := s.restClient(t)
	c.unchecked(c.request("GET", restSubPath, nil)).expect(307, "Location: "+restSubPath+"/")
	c.unchecked(c.request("GET", restSubPath+"x/healthz", nil)).expect(404)
}
