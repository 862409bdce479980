package e2e

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/haul/haul/api/control"
)

// tryCryo is try for a holder whose peer is p, on /cryo.
func (w *aclWorld) tryCryo(r aclRow, h *aclHolder, p *cryoPeer, target func(kind string) string) string {
	var m message
	switch verb, name, _ := strings.Cut(strings.ReplaceAll(r.request, "{in}", h.in), " "); verb {
	case "TX_START":
		tx := p.push(name, []byte("plain"))
		about := func(m message) bool { return m.Tx != nil && *m.Tx == tx }
		f := p.await("the outcome", func(f frame) bool { return isMessage(errorFrame, about)(f) || isMessage(utf8Data, about)(f) })
		must(w.t, json.Unmarshal(f.payload, &m))
	case "store":
		data := []byte("stored")
		with := fields{"size": len(data), "blake3": digest(data), "tx": p.nextTx}
		must(w.t, json.Unmarshal([]byte(strings.ReplaceAll(r.with, "{in}", h.in)), &with))
		id := p.request(verb, with)
		p.push("", data)
		m = p.reply(id)
	default:
		return w.try(r, h, target)
	}
	if m.Error != nil {
		return m.Error.Code
	}
	return ""
}

// Cryo has every row of the table that CAMP has.
func TestDiskCryoLetsOnlyTheAllowedPass(t *testing.T) {
	t.Parallel()
	w := newACLWorld(t)
	peers := map[*aclHolder]*cryoPeer{}
	for _, h := range w.holders {
		secret, want := h.secret, h.refusal
		if h.name == "ticket" {
			secret, want = w.admin.as(w.admin.aclToken(control.TokenRequest{Prefix: "team/"}, "read").Secret).aclTicket(), ""
		}
		p, refusal := w.server.cryoConnect(t, secret, w.headers(h)...)
		if refusal != want {
			t.Fatalf("the upgrade of %s got %q, want %q", h.name, refusal, want)
		} else if p != nil {
			peers[h], h.peer = p, p.peer
			p.reply(p.request("put", fields{"name": h.in + "copy", "size": 10, "tx": 1000})) // for copy to name
		}
	}
	rows := slices.DeleteFunc(slices.Clone(aclTable), aclRow.isHTTP)
	others := maps.Clone(w.files)
	for _, kind := range []string{"upload", "download", "watch", "victim", "victimID"} {
		others[kind] = w.target(kind, w.another)
	}
	before := w.state()
	for _, r := range rows {
		for h, p := range peers {
			if r.allows(h) {
				continue
			}
			if got := w.tryCryo(r, h, p, func(kind string) string { return others[kind] }); !slices.Contains([]string{"forbidden", "not_found", "used_up"}, got) {
				t.Errorf("%s %s by %s: got %q, want a refusal", r.request, r.with, h.name, got)
			}
		}
	}
	if after := w.state(); after != before {
		t.Fatalf("refused requests changed\n%s\nto\n%s", before, after)
	}
	for _, r := range rows {
		for h, p := range peers {
			maker := w.another
			if !r.allows(h) {
				continue
			} else if r.own {
				maker = h
			}
			if got := w.tryCryo(r, h, p, func(kind string) string { return w.target(kind, maker) }); got != "" {
				t.Errorf("%s %s by %s: refused with %s", r.request, r.with, h.name, got)
			}
		}
	}
}
