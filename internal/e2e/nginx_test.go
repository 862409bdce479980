package e2e

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/haul/haul/api/control"
)

// An nginx runs deploy/nginx.conf in front of a server.
type nginx struct {
	pair   tlsPair
	server *server
	rest   restClient
	client client
}

// startNginx changes the file's addresses and certificate, and applies edits: each an old text and a new one.
func startNginx(t *testing.T, edits ...string) nginx {
	t.Helper()
	// nginx cannot say which port it got, so one is held for it until it starts.
	held, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer held.Close()
	addr := held.Addr().String()
	base, pair := "https://"+addr+restSubPath, newTLSPair(t)
	s := startServer(t, "--public-url", base, "--trusted-proxy", "127.0.0.1", "--max-size", "30MiB")
	runNginx(s.client(t), "nginx.conf", held, pair, append(edits, "127.0.0.1:8420", s.addr))

	n := nginx{pair, s, s.restClient(t).over(pair, base), s.client(t)}
	n.client.url = base
	return n
}

// runNginx runs a file of deploy/ in a client's folder, on the port that is held.
func runNginx(home client, file string, held net.Listener, pair tlsPair, edits []string) {
	t, addr := home.t, held.Addr().String()
	t.Helper()
	shipped, err := os.ReadFile(moduleRoot + "/deploy/" + file)
	must(t, err)
	site := string(shipped)
	edits = append(edits, "listen 443", "listen "+addr, "/etc/ssl/haul/cert.pem", pair.certFile, "/etc/ssl/haul/key.pem", pair.keyFile)
	for ; len(edits) > 0; edits = edits[2:] {
		if !strings.Contains(site, edits[0]) {
			t.Fatalf("deploy/%s has no %q", file, edits[0])
		}
		site = strings.Replace(site, edits[0], edits[1], 1)
	}
	for _, use := range []string{"client_body", "proxy", "fastcgi", "scgi", "uwsgi"} {
		site += use + "_temp_path scratch;\n"
	}
	home.write("nginx.conf", fmt.Appendf(nil, "daemon off; master_process off; pid pid; error_log stderr; events {} http { access_log off; %s }", site))
	cmd := home.tool("nginx", "-p", home.dir, "-c", "nginx.conf", "-e", "stderr")
	must(t, held.Close())
	run := startProcess(t, cmd)
	eventually(t, "nginx to start", func() bool { return pair.isServedAt(addr) || !run.running() })
}

func (n nginx) curl(args ...string) string {
	n.client.t.Helper()
	return n.client.runTool("curl", append([]string{"-sS", "--cacert", n.pair.certFile}, args...)...)
}

func TestDiskNginx(t *testing.T) {
	t.Parallel()
	n := startNginx(t)
	c, rest, data := n.client, n.rest, content(1, 24*mib)
	const name = "a/50% é #?%20.bin"
	c.write("big", data)
	assertDescribes(t, parseMoved(t, n.curl("-f", "-u", ":"+c.token, "-T", "big", rest.base+restFile(name))).File, name, data)
	assertSame(t, []byte(c.run("get", name, "--range", "5-1000000", "-o", "-", "--ca-file", n.pair.certFile)), data[5:1000001])

	// A refusal is the server's own, and not a gateway's error.
	must(t, os.Truncate(c.path("big"), 31*mib))
	if answer := n.curl("-u", ":"+c.token, "-T", "big", rest.base+restFile(name)); !strings.Contains(answer, control.CodeTooLarge) {
		t.Errorf("a file over the limit got %q", answer)
	}

	upload := rest.tusCreate("tus", tusLength(data[:2*mib]))
	rest.tusPatch(upload, data, 0, 2*mib)

	link := rest.link(control.LinkRequest{Kind: "share", Name: name, MaxDownloads: 1})
	anyone := rest.as("")
	anyone.do("HEAD", link.DownloadURL, nil).expect(200)
	resp, err := (&http.Client{Transport: rest.transport}).Get(link.DownloadURL)
	must(t, err)
	must(t, resp.Body.Close()) // a download that is given up uses nothing
	n.curl("-f", "-r", "0-999999", "-o", "copy", link.DownloadURL)
	n.curl("-f", "-C", "-", "-o", "copy", link.DownloadURL)
	c.assertHolds("copy", data)
	anyone.do("GET", link.DownloadURL, nil).refused(410, control.CodeUsedUp)

	// nginx puts the client's real address in place of one that it claims.
	rest.do("GET", "/api/v1/whoami", nil, "X-Forwarded-For: 192.0.2.1").expect(200)
	eventually(t, "the log", func() bool { return strings.Contains(n.server.stderr.String(), "route=/api/v1/whoami") })
	if strings.Contains(n.server.stderr.String(), "192.0.2.1") {
		t.Error("the server believed an address that the client made up")
	}
}

func TestDiskNginxWithAShortIdleTimeout(t *testing.T) {
	t.Parallel()
	n := startNginx(t, "proxy_read_timeout 10m", "proxy_read_timeout 2s")
	direct, data := n.server.restClient(t), content(2, 2*mib+5)
	cmd := n.client.command("put", "-", "--name", "piped", "--ca-file", n.pair.certFile)
	pipe, err := cmd.StdinPipe()
	must(t, err)
	run := startProcess(t, cmd)
	_, err = bytes.NewReader(data[:mib+5]).WriteTo(pipe)
	must(t, err)
	direct.awaitReceived(1)
	eventually(t, "nginx to drop the idle connection", func() bool {
		return direct.metric("haul_sessions") == 0 || direct.metric(`haul_http_requests_total{method="GET",route="/camp",status="101"}`) > 1
	})
	_, err = pipe.Write(data[mib+5:])
	must(t, err)
	must(t, pipe.Close())
	run.succeeds()
	direct.assertHolds("piped", data)
}

func TestDiskNginxWithoutUpgrade(t *testing.T) {
	t.Parallel()
	n := startNginx(t, "proxy_set_header Upgrade $http_upgrade;", "")
	n.client.write("file", []byte("text"))
	n.client.start("put", "file", "--ca-file", n.pair.certFile).fails("proxy.*Upgrade")
}
