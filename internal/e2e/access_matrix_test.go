package e2e

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/haul/haul/api"
	"github.com/haul/haul/api/control"
)

// An aclHolder is someone with a credential.
type aclHolder struct {
	name, secret, password string
	in                     string // how it spells the folder
	refusal                string // the code that it gets everywhere, if it is not accepted
	peer                   *peer
}

// An aclWorld is a server with a holder of every kind of credential.
type aclWorld struct {
	t       *testing.T
	server  *server
	admin   restClient
	holders []*aclHolder
	another *aclHolder
	files   map[string]string // ids
	serial  int
}

func newACLWorld(t *testing.T) *aclWorld {
	s := startServer(t, "--trusted-proxy", "127.0.0.1", "--gateway", "cryo,crsp,yamp,clasp")
	admin := s.restClient(t)
	w := &aclWorld{t: t, server: s, admin: admin, files: map[string]string{
		"older":   admin.put("team/b.txt", []byte("older")).ID,
		"a":       admin.put("team/a.txt", []byte("shared")).ID,
		"private": admin.put("team-private.txt", []byte("private")).ID,
	}}
	admin.put("team/b.txt", []byte("newer"))
	admin.put("other/c.txt", []byte("other"))
	add := func(h aclHolder) *aclHolder {
		w.holders = append(w.holders, &h)
		return &h
	}
	token := func(name, refusal string, request control.TokenRequest, scopes ...string) control.Token {
		made := admin.aclToken(request, scopes...)
		add(aclHolder{name: name, secret: made.Secret, in: "team/", refusal: refusal})
		return made
	}
	link := func(name, refusal string, by restClient, request control.LinkRequest) control.Link {
		request.Name = cmp.Or(request.Name, "team")
		made := by.link(request)
		add(aclHolder{name: name, secret: aclSecret(made), password: request.Password, refusal: refusal})
		if request.Password != "" {
			add(aclHolder{name: name + "-without-it", secret: aclSecret(made), refusal: "password_required"})
		}
		return made
	}
	all, team := []string{"read", "write", "delete", "share"}, control.TokenRequest{Prefix: "team/"}
	add(aclHolder{name: "none", in: "team/", refusal: "unauthorized"})
	add(aclHolder{name: "wrong", secret: "haul_" + strings.Repeat("a", 26), in: "team/", refusal: "unauthorized"})
	add(aclHolder{name: "admin", secret: s.token, in: "team/"})
	token("expired", "unauthorized", control.TokenRequest{ExpiresIn: 1}, "admin")
	for _, scope := range all {
		token(scope, "", control.TokenRequest{}, scope)
	}
	token("read+share", "", team, "read", "share")
	token("write+share", "", team, "write", "share")
	token("full", "", team, all...)
	token("elsewhere", "", control.TokenRequest{Prefix: "other/"}, all...)
	revoked := token("revoked", "unauthorized", control.TokenRequest{}, "admin")
	link("share-of-a-revoked-token", "expired", admin.as(revoked.Secret), control.LinkRequest{Kind: "share"})
	admin.do("DELETE", "/api/v1/tokens/"+revoked.ID, nil).expect(204)

	link("file-share", "", admin, control.LinkRequest{Kind: "share", Name: "team/a.txt"})
	link("folder-share", "", admin, control.LinkRequest{Kind: "share"})
	link("share-elsewhere", "", admin, control.LinkRequest{Kind: "share", Name: "other"})
	link("drop", "", admin, control.LinkRequest{Kind: "drop"})
	admin.as("").do("GET", link("used-up-share", "", admin, control.LinkRequest{Kind: "share", Name: "team/a.txt", MaxDownloads: 1}).DownloadURL, nil).expect(200)
	var expiring control.Link
	for _, kind := range []string{"share", "drop"} {
		expiring = link("expired-"+kind, "expired", admin, control.LinkRequest{Kind: kind, ExpiresIn: 1})
		link("password-"+kind, "", admin, control.LinkRequest{Kind: kind, Password: "sesame"})
		admin.do("DELETE", "/api/v1/links/"+link("revoked-"+kind, "expired", admin, control.LinkRequest{Kind: kind}).ID, nil).expect(204)
	}
	admin.as(aclSecret(expiring)).aclAwaitEnd()

	for _, h := range w.holders {
		var refusal string
		if h.peer, refusal = s.aclConnect(t, h.secret, w.headers(h)...); refusal != h.refusal {
			t.Fatalf("the upgrade of %s got %q, want %q", h.name, refusal, h.refusal)
		}
	}
	// A ticket is good for an upgrade and for nothing else.
	reader := admin.as(admin.aclToken(team, "read").Secret)
	add(aclHolder{name: "ticket", secret: reader.aclTicket(), in: "team/", refusal: "unauthorized", peer: s.aclDial(t, reader.aclTicket())})
	for _, h := range w.holders {
		if h.peer != nil { // for copy to name, whether or not it is refused
			h.peer.reply(h.peer.request("put", fields{"name": h.in + "copy", "size": 10, "tx": 1000}))
		}
	}
	secret := admin.aclToken(team, all...).Secret
	w.another = &aclHolder{secret: secret, in: "team/", peer: s.aclDial(t, secret)}
	return w
}

func (w *aclWorld) headers(h *aclHolder) []string {
	if h.password != "" {
		return []string{"Haul-Password: " + h.password}
	}
	w.serial++
	return []string{aclFrom(w.serial)} // so that no refusal is the rate limit's
}

// target has a holder make something for a request to aim at, and returns its id or name.
func (w *aclWorld) target(kind string, by *aclHolder) string {
	c := w.admin.as(by.secret)
	w.serial++
	switch name := fmt.Sprint("target-", w.serial); kind {
	case "upload":
		metadata := "Upload-Metadata: filename " + base64.StdEncoding.EncodeToString([]byte(by.in+name))
		return path.Base(c.do("POST", "/tus/", nil, append(w.headers(by), aclTus, "Upload-Defer-Length: 1", metadata)...).expect(201).header.Get("Location"))
	case "download":
		if by != w.another {
			return by.peer.call("get", fields{"name": by.in + "a.txt"}).Transfer
		}
		return by.peer.call("get", fields{"file": w.target("victimID", by)}).Transfer
	case "watch":
		if by == w.another {
			by.peer.nextID += len(aclTable) // beyond the ids of the other connections
		}
		by.peer.call("watch", fields{"prefix": "team/none"})
		return fmt.Sprint(by.peer.nextID)
	case "victim":
		return path.Base(c.put("team/"+name, []byte(name)).Name)
	case "victimID":
		return c.put("team/"+name, []byte(name)).ID
	case "token":
		return w.admin.aclToken(control.TokenRequest{}, "read").ID
	case "link":
		return c.link(control.LinkRequest{Kind: "drop"}).ID
	}
	return w.files[kind]
}

var aclBlank = regexp.MustCompile(`\{\w+\}`)

func (r aclRow) isHTTP() bool { return strings.Contains(r.request, " /") }

func (r aclRow) allows(h *aclHolder) bool {
	return r.allowed == aclEveryone || slices.Contains(strings.Fields(r.allowed), h.name) && (h.refusal == "" || !r.isHTTP())
}

// try makes a row's request, and returns "" or else the code, or for HEAD the status, of its refusal.
func (w *aclWorld) try(r aclRow, h *aclHolder, target func(kind string) string) string {
	fill := func(text string) string {
		return aclBlank.ReplaceAllStringFunc(text, func(blank string) string {
			switch blank {
			case "{in}":
				return h.in
			case "{secret}":
				return cmp.Or(h.secret, "none")
			case "{name64}":
				return base64.StdEncoding.EncodeToString([]byte(h.in + "tus.txt"))
			}
			return target(strings.Trim(blank, "{}"))
		})
	}
	verb, object, _ := strings.Cut(r.request, " ")
	var m message
	switch p := h.peer; {
	case r.isHTTP():
		c, headers := w.admin.as(h.secret), w.headers(h)
		for _, header := range r.headers {
			headers = append(headers, fill(header))
		}
		if strings.Contains(object, "{secret}") {
			c = c.as("")
		}
		a := c.do(verb, fill(object), []byte(fill(r.with)), headers...)
		if a.status < 400 {
			return ""
		} else if verb == "HEAD" {
			return fmt.Sprint(a.status)
		}
		return cmp.Or(restJSON[control.Error](a).Code, "no code")
	case p == nil:
		return h.refusal // of its upgrade
	case verb == "TX_START":
		tx := p.newTx()
		p.send(startFrame(tx, fill(object), 0, pull))
		about := func(m message) bool { return m.Tx != nil && *m.Tx == tx }
		f := p.await("the outcome", func(f frame) bool { return isMessage(errorFrame, about)(f) || isMessage(utf8Data, about)(f) })
		must(w.t, json.Unmarshal(f.payload, &m))
	default:
		var with fields
		must(w.t, json.Unmarshal([]byte(fill(r.with)), &with))
		if verb == "store" {
			m = p.reply(p.sendStore([]byte("stored"), with))
		} else {
			m = p.reply(p.request(verb, with))
		}
	}
	if m.Error != nil {
		return m.Error.Code
	}
	return ""
}

// state returns all that an admin can see.
func (w *aclWorld) state() (text string) {
	for _, collection := range []string{"files", "transfers", "tokens", "links"} {
		text += string(w.admin.do("GET", "/api/v1/"+collection, nil).expect(200).body)
	}
	return text
}

func TestDiskOnlyTheAllowedPass(t *testing.T) {
	t.Parallel()
	w := newACLWorld(t)
	statuses := map[string]string{"unauthorized": "401", "password_required": "401", "forbidden": "403", "not_found": "404", "expired": "410", "used_up": "410"}

	// The refusals come first, while nothing else is changing the server.
	others := maps.Clone(w.files)
	for _, kind := range []string{"upload", "download", "watch", "victim", "victimID", "token", "link"} {
		others[kind] = w.target(kind, w.another)
	}
	before := w.state()
	for _, r := range aclTable {
		for _, h := range w.holders {
			if r.allows(h) {
				continue
			}
			want := []string{"forbidden", "not_found", "used_up"}
			if strings.Contains(r.request, "{secret}") { // the address of another kind of link, or of none, is not found
				want = []string{"not_found", cmp.Or(h.refusal, "used_up")}
			} else if h.refusal != "" && (r.isHTTP() || h.peer == nil) {
				want = []string{h.refusal}
			}
			got := w.try(r, h, func(kind string) string { return others[kind] })
			if !slices.ContainsFunc(want, func(code string) bool { return got == code || got == statuses[code] }) {
				t.Errorf("%s %s by %s: got %q, want a refusal with one of %v", r.request, r.with, h.name, got, want)
			}
		}
		if after := w.state(); after != before {
			t.Fatalf("%s %s was refused, and changed\n%s\nto\n%s", r.request, r.with, before, after)
		}
	}

	for _, r := range aclTable {
		for name := range strings.FieldsSeq(r.allowed) {
			if name != aclEveryone && !slices.ContainsFunc(w.holders, func(h *aclHolder) bool { return h.name == name }) {
				t.Errorf("%s: there is no holder %q", r.request, name)
			}
		}
		for _, h := range w.holders {
			maker := w.another
			if !r.allows(h) {
				continue
			} else if r.own {
				maker = h
			}
			got := w.try(r, h, func(kind string) string {
				if kind == "upload" && r.allowed == aclEveryone {
					return others[kind]
				}
				return w.target(kind, maker)
			})
			if got != "" {
				t.Errorf("%s %s by %s: refused with %s", r.request, r.with, h.name, got)
			}
		}
	}
}

func TestDiskAccessTableHasEveryRouteAndOperation(t *testing.T) {
	t.Parallel()
	need := func(pattern string) {
		if !slices.ContainsFunc(aclTable, func(r aclRow) bool { return regexp.MustCompile(`^` + pattern + `(\?|$)`).MatchString(r.request) }) {
			t.Errorf("aclTable has no row for %s", pattern)
		}
	}
	doc, err := openapi3.NewLoader().LoadFromData([]byte(api.OpenAPI()))
	must(t, err)
	for route, item := range doc.Paths.Map() {
		for method := range item.Operations() {
			if route != "/camp" && route != "/live" { // every holder tries those upgrades, first and in TestDiskLiveAccess
				need(method + " " + aclBlank.ReplaceAllString(route, `[^/?]+`))
			}
		}
	}
	sources, err := filepath.Glob(moduleRoot + "/api/control/*.go")
	must(t, err)
	operations := 0
	for _, source := range sources {
		text, err := os.ReadFile(source)
		must(t, err)
		for _, match := range regexp.MustCompile(`\bOp[A-Z]\w* += "(\w+)"`).FindAllSubmatch(text, -1) {
			need(string(match[1]))
			operations++
		}
	}
	if doc.Paths.Len() == 0 || operations == 0 {
		t.Errorf("found %d routes and %d operations", doc.Paths.Len(), operations)
	}
}
