package e2e

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/haul/haul/api/control"
)

func TestOpsMetricsAndProbes(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	c := s.restClient(t)
	for _, probe := range []string{"/healthz", "/readyz"} {
		c.as("").do("GET", probe, nil).expect(200)
		c.as("").do("HEAD", probe, nil).expect(200)
	}
	c.as("").do("GET", "/metrics", nil).refused(401, control.CodeUnauthorized)
	c.as("wrong").do("GET", "/metrics", nil).refused(401, control.CodeUnauthorized)
	c.put("a", make([]byte, 1000))
	c.put("a", make([]byte, 200))
	c.do("GET", restFile("a"), nil, "Range: bytes=0-29").expect(206)
	c.tusCreate("b", "Upload-Length: 5")
	s.dial(t)
	for series, want := range map[string]int64{
		"haul_received_bytes_total": 1200, "haul_sent_bytes_total": 30, "haul_stored_files_total": 2, "haul_auth_failures_total": 1,
		"haul_files": 2, "haul_file_bytes": 1200, "haul_unfinished_transfers": 1, "haul_sessions": 1,
		`haul_http_requests_total{method="PUT",route="/api/v1/files/*",status="201"}`: 2,
	} {
		eventually(t, series+" to be right", func() bool { return c.metric(series) == want })
	}
	if free := c.metric("haul_disk_free_bytes"); (free > 0) != (backend == onDisk) {
		t.Errorf("%d bytes are free on %s", free, backend)
	}
}

func TestDiskOpsLogsHoldNoSecret(t *testing.T) {
	t.Parallel()
	hook := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer hook.Close()
	for _, format := range []string{"text", "json"} {
		s := startServer(t, "--log-level", "debug", "--log-format", format, "--webhook-secret", "hush-key",
			"--webhook", "http://hush-user:hush-password@"+hook.Listener.Addr().String()+"/hush-path?hush-query")
		c, anyone := s.restClient(t), s.restClient(t).as("")
		c.put("file", []byte("text"))
		token := restJSON[control.Token](c.create("tokens", control.TokenRequest{Scopes: []string{"read"}})).Secret
		ticket := restJSON[control.Ticket](c.create("tickets", nil)).Ticket
		share := c.link(control.LinkRequest{Kind: "share", Name: "file", Password: "hush-link"})
		drop := c.link(control.LinkRequest{Kind: "drop"})
		basic := base64.StdEncoding.EncodeToString([]byte(":hush-link"))

		for i, secret := range []string{ticket, ticket, token, s.token + "x"} {
			if conn, _ := s.upgrade(t, "x-camp-sid="+strings.Repeat("1", i+1)+"&authorization="+url.PathEscape("Bearer "+secret), offering("camp")); conn != nil {
				_ = conn.CloseNow()
			}
		}
		anyone.do("GET", share.DownloadURL, nil, "Authorization: Basic "+basic).expect(200)
		anyone.do("GET", share.URL, nil, "Haul-Password: hush-wrong").expect(401)
		anyone.do("GET", share.URL+"x", nil).expect(404)
		unlocked := anyone.do("POST", share.URL, []byte("password=hush-link"), "Content-Type: application/x-www-form-urlencoded").expect(303)
		cookie, err := http.ParseSetCookie(unlocked.header.Get("Set-Cookie"))
		must(t, err)
		anyone.do("GET", share.DownloadURL, nil, "Cookie: "+cookie.Name+"="+cookie.Value).expect(200)
		anyone.do("PUT", drop.URL+"/sent", []byte("text")).expect(201)
		c.as(path.Base(drop.URL)).tusCreate("sent", "Upload-Length: 0")
		anyone.unchecked(anyone.request("DELETE", drop.URL, nil)).expect(405)
		anyone.unchecked(anyone.request("GET", "/x/"+path.Base(drop.URL), nil)).expect(404)
		c.do("DELETE", "/api/v1/links/"+path.Base(drop.URL), nil).expect(204)
		c.do("DELETE", "/api/v1/tokens/"+token, nil).expect(404)
		eventually(t, "a webhook to fail", func() bool { return strings.Contains(s.stderr.String(), "webhook failed") })
		s.signal(syscall.SIGTERM)
		written := s.succeeds() + s.stderr.String()

		for _, secret := range []string{"hush", s.token, token, ticket, basic, cookie.Value, path.Base(share.URL), path.Base(drop.URL)} {
			if at := strings.Index(written, secret); at >= 0 {
				t.Errorf("the %s log shows a secret: %s", format, written[max(at-200, 0):at+len(secret)])
			}
		}
		for _, wanted := range []string{"/s/{secret}/*", "authentication failed", share.ID} {
			if !strings.Contains(written, wanted) {
				t.Errorf("the %s log lacks %q", format, wanted)
			}
		}
		for line := range strings.Lines(s.stderr.String()) {
			if json.Valid([]byte(line)) != (format == "json") {
				t.Errorf("the %s log has the line %q", format, line)
			}
		}
	}
}

func TestDiskOpsTLSFollowsItsFiles(t *testing.T) {
	t.Parallel()
	first, second := newTLSPair(t), newTLSPair(t)
	s := startServer(t, "--tls-cert", first.certFile, "--tls-key", first.keyFile)
	rest, c, data := s.restClient(t).over(first, "https://"+s.addr), s.client(t), content(1, mib+1)
	rest.put("file", data)
	link := rest.link(control.LinkRequest{Kind: "share", Name: "file", MaxDownloads: 1})
	assertSame(t, rest.as("").do("GET", link.DownloadURL, nil).expect(200).body, data)
	rest.as("").do("GET", link.DownloadURL, nil).refused(410, control.CodeUsedUp)
	c.url = rest.base
	assertSame(t, []byte(c.run("get", "file", "-o", "-", "--ca-file", first.certFile)), data)

	// A renewal replaces one file before the other.
	must(t, os.Rename(second.certFile, first.certFile))
	eventually(t, "the warning", func() bool {
		if !first.isServedAt(s.addr) {
			t.Fatal("the former certificate did not stay")
		}
		return strings.Contains(s.stderr.String(), "the TLS files changed")
	})
	must(t, os.Rename(second.keyFile, first.keyFile))
	eventually(t, "the new certificate", func() bool { return second.isServedAt(s.addr) })

	s.kill()
	must(t, os.WriteFile(first.keyFile, []byte("no key"), 0o600))
	s.launch().fails("TLS certificate and key")
}

func TestOpsRestoresABackupMadeWhileUploading(t *testing.T) {
	needSQLite(t)
	t.Parallel()
	s, data := startServer(t), content(2, mib)
	rest, c := s.restClient(t), s.client(t)
	rest.put("before", data[:1000])
	link := rest.link(control.LinkRequest{Kind: "share", Name: "before"})
	upload := rest.tusCreate("during", tusLength(data))
	rest.tusPatch(upload, data, 0, 256*kib)
	rest.begin("PATCH", upload, data[256*kib:512*kib], tusVersion, tusBytes, tusOffset(256*kib), "Content-Length: 500000")
	rest.awaitReceived(1000 + 512*kib)

	c.run("backup-catalog", "copy.db")
	rest.do("GET", "/api/v1/catalog", nil).expect(200)
	rest.put("after", data[:10])
	s.signal(syscall.SIGTERM)
	s.succeeds()

	for _, suffix := range []string{"", "-wal", "-shm"} {
		must(t, os.RemoveAll(filepath.Join(s.store.data, "catalog.db"+suffix)))
	}
	must(t, os.Rename(c.path("copy.db"), filepath.Join(s.store.data, "catalog.db")))
	s.start()
	assertSame(t, rest.as("").do("GET", link.DownloadURL, nil).expect(200).body, data[:1000])
	rest.assertAbsent("after")
	var offset int
	must(t, json.Unmarshal([]byte(rest.tus("HEAD", upload, nil).expect(200).header.Get("Upload-Offset")), &offset))
	rest.tusPatch(upload, data, offset, len(data))
	rest.assertHolds("during", data)

	s.damaged = true
	if _, sum := s.check(t); sum.Damage != 0 || sum.Orphans != 1 {
		t.Errorf("haul check saw %+v, want no damage, and what came after the backup as an orphan", sum)
	}
}
