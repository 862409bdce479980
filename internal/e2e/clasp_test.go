package e2e

import (
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/coder/websocket"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/testenv"
)

// claspUpload begins an upload of two bytes, and returns its id.
func claspUpload(p *peer, name string) string {
	return p.call("put", fields{"name": name, "size": 2, "tx": p.newTx()}).Transfer
}

func TestDiskCLASPIsOffUnlessNamed(t *testing.T) {
	t.Parallel()
	c := startServer(t, "--gateway", "yamp").restClient(t)
	c.unchecked(c.request("GET", "/clasp", nil)).refused(404, "not_found")
}

func TestDiskCLASPSessionsEnd(t *testing.T) {
	t.Parallel()
	s := startServer(t, "--gateway", "clasp", "--first-frame-timeout", "1s")
	admin := s.restClient(t)
	expiring := s.claspOpen(t, admin.aclToken(control.TokenRequest{ExpiresIn: 3}, "read").Secret)
	silent := s.claspDial(t)
	token := admin.aclToken(control.TokenRequest{}, "read")
	p := s.claspOpen(t, token.Secret)
	admin.do("DELETE", "/api/v1/tokens/"+token.ID, nil).expect(204)
	p.assertEnded(p.next(), 300)

	for first, code := range map[string]int{"\x41": 300, "\x01\x02\xc0\x00\x00\x00\x00": 102, "\x80": 102, "\x01\x01": 101} {
		p = s.claspDial(t)
		p.assertEnded(p.ask(first), code)
	}
	last := s.claspDial(t, "Authorization: Bearer "+s.token)
	if m := last.hello(""); m.kind != 0x02 || last.conn.Subprotocol() != "clasp" {
		t.Errorf("with a header: got %+v and the subprotocol %q", m, last.conn.Subprotocol())
	}
	for attempt := 0; s.claspDial(t).hello("wrong").code != 501; attempt++ {
		if attempt == 40 {
			t.Fatal("wrong tokens are not limited")
		}
	}
	admin.as("wrong").do("GET", "/api/v1/whoami", nil).refused(429, "limit_exceeded")
	silent.assertEnded(silent.next(), 502)
	expiring.assertEnded(expiring.next(), 302)
	s.signal(syscall.SIGTERM)
	last.assertEnded(last.next(), 501)
	s.succeeds()
}

func TestDiskCLASPAnswersEachRequest(t *testing.T) {
	t.Parallel()
	s := startServer(t, "--gateway", "clasp")
	s.restClient(t).put("ab", []byte("x"))
	p := s.claspOpen(t, s.token)
	get := func(address string) string { return "\x22" + claspText(address) }
	subscribe := func(pattern string) string { return "\x10\x00\x00\x00\x01" + claspText(pattern) + "\xff\x00" }
	for request, code := range map[string]int{
		"\x21\x00" + claspText("/haul/files/ab"): 301, "\x20\x20" + claspText("/haul/events/stored") + "\x00": 301,
		"\x30\x00\x00\x00": 301, "\x03\x00\x00\x00\x00": 301, "\x04": 301, "\x24": 101, "\x7f": 101, "\x01\x01\xc0\x00\x00\x00\x00": 101,
		get("/haul/files/a"): 201, get("/haul/transfers/none"): 201, get("/haul/events/stored"): 201, get("/haul/files/*"): 200,
		get("/haul/files/%FF"): 200, get("/haul/files/%00"): 200, get(strings.Repeat("/a", 32000)): 200,
		subscribe("/mixer/*"): 201, subscribe("/haul/a**"): 202, subscribe("/haul/files/a b"): 200,
	} {
		if m := p.ask(request); m.code != code {
			t.Errorf("%.40q: got %d and %.200q, want %d", request, m.code, m.rest, code)
		}
	}
	for kind, message := range map[websocket.MessageType][]byte{websocket.MessageText: []byte("S\x01\x00\x01A"), websocket.MessageBinary: make([]byte, mib)} {
		must(t, p.conn.Write(t.Context(), kind, message))
		if m := p.next(); m.code != 100 {
			t.Errorf("%v: got %+v, want code 100", kind, m)
		}
	}
	for request, want := range map[string]string{
		"\x41": "\x42", "\x40\x00clock 01": "\x40\x03clock 01", "\x11\x00\x00\x00\x09": "\x50\x10\x00\x00\x00\x09",
		"\x60" + claspText("/**/events/stored"): "\x61\x00\x03", "\x60" + claspText("/haul/events/st*"): "\x61\x00\x01" + claspText("/haul/events/stored") + "\x01",
	} {
		if m := p.ask(request); !strings.HasPrefix(string(append([]byte{m.kind}, m.rest...)), want) {
			t.Errorf("%q: got %+v, want %q first", request, m, want)
		}
	}
	for n := 1; n <= 257; n++ {
		if _, code := p.subscribe("/haul/events/*", 0xFF, 0); (code == 500) != (n == 257) {
			t.Fatalf("subscription %d got code %d", n, code)
		}
	}
}

func TestCLASPFollowsFilesAndTransfers(t *testing.T) {
	t.Parallel()
	s := startServer(t, "--gateway", "clasp")
	admin, sender, p := s.restClient(t), s.dial(t), s.claspOpen(t, s.token)
	const address = "/haul/files/a%20%2A"
	first := admin.put("a *", []byte("1"))
	aborted := claspUpload(sender, "aborted")
	if got, _ := p.subscribe("/**", 0xFF, 0); len(got) != 2 || got[address] == nil || got["/haul/transfers/"+aborted] == nil {
		t.Fatalf("got the snapshot %v", got)
	}
	second := admin.put("a *", []byte("22"))
	p.await(address, "size", int64(2))
	p.await("/haul/events/stored", "address", address)
	sender.call("remove", fields{"file": second.ID})
	p.await(address, "id", first.ID)
	sender.call("remove", fields{"name": "a *"})
	p.await(address, "", nil)
	p.await("/haul/events/removed", "address", address)

	sender.call("abort", fields{"transfer": aborted})
	p.await("/haul/transfers/"+aborted, "", nil)
	id := path.Base(admin.do("POST", "/tus/", nil, aclTus, "Upload-Length: 2").expect(201).header.Get("Location"))
	p.await("/haul/transfers/"+id, "size", int64(2))
	admin.do("PATCH", "/tus/"+id, []byte("xy"), aclTus, aclTusBody, "Upload-Offset: 0").expect(204)
	p.await("/haul/transfers/"+id, "", nil)
}

func TestDiskCLASPRateKeepsTheLastValue(t *testing.T) {
	t.Parallel()
	s := startServer(t, "--gateway", "clasp")
	admin, p := s.restClient(t), s.claspOpen(t, s.token)
	p.subscribe("/haul/files/*", 0xFF, 1)
	const versions = 30
	for n := range versions {
		admin.put("a", fmt.Append(nil, n))
	}
	if skipped := p.await("/haul/files/a", "version", int64(versions)); skipped >= versions-1 {
		t.Errorf("all %d versions came", versions)
	}
	admin.do("DELETE", restFile("a"), nil)
	p.await("/haul/files/a", "", nil)

	p.ask("\x11" + claspU32(1))
	p.subscribe("/**", 0x02, 0)
	admin.put("b", nil)
	if m := p.next(); m.kind != 0x20 {
		t.Errorf("got %+v, want only events", m)
	}
}

func TestDiskCLASPSnapshotSpansFramesAndPages(t *testing.T) {
	t.Parallel()
	s := aclStartPlain(t, "--gateway", "clasp")
	sender, folder := s.dial(t), strings.Repeat("é", 500)
	const files = 600
	var ids []int
	for n := range files {
		if ids = append(ids, sender.sendStore([]byte("x"), fields{"name": fmt.Sprint(folder, "/", n)})); len(ids) == 50 {
			for _, id := range ids {
				sender.result(id)
			}
			ids = nil
		}
	}
	p := s.claspOpen(t, s.token)
	for pattern, want := range map[string]int{"/**": files, "/haul/files/*/*99": 5, "/haul/files/" + restEscape(folder) + "/1": 1, "/haul/files/*": 0} {
		if got, code := p.subscribe(pattern, 0xFF, 0); len(got) != want || code != 0 {
			t.Errorf("%.40s: got %d values and code %d, want %d", pattern, len(got), code, want)
		}
	}
}

func TestDiskCLASPOnlyTheAllowedPass(t *testing.T) {
	t.Parallel()
	w := newACLWorld(t)
	const feeders = aclReaders + "elsewhere"
	others := "/haul/transfers/" + w.target("upload", w.another)
	rows := []struct{ allowed, address string }{
		{aclReaders, "/haul/files/team/a.txt"},
		{"admin read", "/haul/files/team-private.txt"},
		{"admin read elsewhere", "/haul/files/other/c.txt"},
		{"admin", others},
	}
	peers := map[string]*claspPeer{}
	for _, h := range w.holders {
		secret, want := h.secret, 301
		switch {
		case h.name == "ticket":
			secret = w.admin.as(w.admin.aclToken(control.TokenRequest{Prefix: "team/"}, "read").Secret).aclTicket()
		case strings.HasPrefix(h.name, "expired"):
			want = 302
		case h.refusal != "":
			want = 300
		}
		p := w.server.claspDial(t, w.headers(h)...)
		m := p.hello(secret)
		if !slices.Contains(strings.Fields(feeders), h.name) {
			p.assertEnded(m, want)
			continue
		}
		peers[h.name] = p
		if m := p.ask("\x21\x00" + claspText("/haul/files/team/a.txt")); m.code != 301 {
			t.Errorf("Set by %s: got %+v", h.name, m)
		}
		got := map[string]bool{}
		for _, r := range rows {
			got[r.address] = p.ask("\x22" + claspText(r.address)).values[r.address] != nil
		}
		all, _ := p.subscribe("/**", 0x01, 0)
		for _, r := range rows {
			one, _ := p.subscribe(r.address, 0x01, 0)
			want := slices.Contains(strings.Fields(r.allowed), h.name)
			if got[r.address] != want || (one[r.address] != nil) != want || (all[r.address] != nil) != want {
				t.Errorf("%s by %s: got %v, %v and %v, want %v", r.address, h.name, got[r.address], one[r.address], all[r.address], want)
			}
		}
		p.subscribe("/haul/events/*", 0x02, 0)
	}

	// Events keep their order, so one about a private file would come before the last that each may see.
	for _, name := range []string{"private", "team/last", "other/last"} {
		w.admin.put(name, nil)
	}
	for name, p := range peers {
		seen := map[any]bool{}
		for !seen["team/last"] && !seen["other/last"] {
			for _, v := range p.next().values {
				record, _ := v.(fields)
				seen[record["name"]], seen[record["address"]] = true, true
			}
		}
		if want := name == "admin" || name == "read"; seen["private"] != want || seen["/haul/files/private"] != want {
			t.Errorf("%s saw %v", name, slices.Collect(maps.Keys(seen)))
		}
	}
}

func TestDiskCLASPWithItsOwnClient(t *testing.T) {
	t.Parallel()
	node := testenv.Program(t, "node")
	if _, err := os.Stat(moduleRoot + "/web/node_modules/@clasp-to/core"); err != nil {
		testenv.Skip(t, "needs web/node_modules; run npm ci in web")
	}
	s := startServer(t, "--gateway", "clasp")
	cmd := exec.Command(node, moduleRoot+"/web/test/gateways/clasp.mjs")
	cmd.Env = environment(t.TempDir(), "HAUL_URL="+s.url(), "HAUL_TOKEN="+s.token)
	if out := startProcess(t, cmd).succeeds(); !strings.HasSuffix(out, "passed\n") {
		t.Errorf("the script stopped early:\n%s", out)
	}
}
