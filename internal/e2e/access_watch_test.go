package e2e

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/haul/haul/api/control"
)

type aclWatch struct {
	peer *peer
	id   int
}

func (p *peer) aclWatch(with fields, wantSnapshot bool) aclWatch {
	p.t.Helper()
	var reply struct{ Result *control.WatchResult }
	w := aclWatch{p, p.request("watch", with)}
	payload := p.await("the reply", aclIsReply(w.id)).payload
	if must(p.t, json.Unmarshal(payload, &reply)); reply.Result == nil || reply.Result.Snapshot != wantSnapshot {
		p.t.Fatalf("watch %v: got %s, want snapshot to be %v", with, payload, wantSnapshot)
	}
	return w
}

// match matches the watch's progress events, or else all its others.
func (w aclWatch) match(progress bool) func(frame) bool {
	return func(f frame) bool {
		var m control.Message
		return f.kind == utf8Data && json.Unmarshal(f.payload, &m) == nil && string(m.Watch) == fmt.Sprint(w.id) && (m.Event == "progress") == progress
	}
}

// expect checks the next events, each given as its kind and its file's name, and returns the last.
func (w aclWatch) expect(events ...string) (e control.Event) {
	w.peer.t.Helper()
	for _, want := range events {
		e = control.Event{}
		must(w.peer.t, json.Unmarshal(w.peer.await(want, w.match(false)).payload, &e))
		got := e.Event
		if e.File != nil {
			got += " " + e.File.Name
		}
		if got != want {
			w.peer.t.Fatalf("got the event %q, want %q", got, want)
		}
	}
	return e
}

func TestWatchGivesASnapshotAndThenEvents(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	admin := s.restClient(t)
	for _, name := range []string{"in/b", "in/a", "in/a", "inside", "out"} {
		admin.put(name, []byte(name))
	}
	token := admin.aclToken(control.TokenRequest{Prefix: "in/"}, "read", "write")
	holder, p := admin.as(token.Secret), s.aclDial(t, token.Secret)
	w, narrow := p.aclWatch(nil, true), s.dial(t).aclWatch(fields{"prefix": "in/c", "cursor": "now"}, false)
	w.expect("existing in/a", "existing in/b", "ready")

	admin.put("out", nil)
	stored := holder.put("in/c", []byte("c"))
	if e := w.expect("stored in/c"); e.By != token.ID || e.File.ID != stored.ID || e.Time.IsZero() {
		t.Errorf("got %+v, want the file %s by %s", e, stored.ID, token.ID)
	}
	admin.assertHolds("in/c", []byte("c"))
	w.expect("downloaded in/c")
	get := p.call("get", fields{"name": "in/b"})
	p.call("have", fields{"transfer": get.Transfer, "ranges": [][]int{{0, 4}}})
	admin.do("DELETE", restFile("in/c"), nil).expect(200)
	cursor := w.expect("downloaded in/b", "removed in/c").Cursor
	narrow.expect("ready", "stored in/c", "downloaded in/c", "removed in/c")

	others := s.dial(t).call("put", fields{"name": "in/others", "size": 10})
	mine := p.call("put", fields{"name": "in/mine", "size": 10})
	for e := (control.Event{State: &control.Transfer{}}); e.State.ID != mine.Transfer; {
		if must(t, json.Unmarshal(p.await("progress", w.match(true)).payload, &e)); e.State.ID == others.Transfer {
			t.Error("the watch shows another token's transfer")
		}
	}

	admin.put("in/missed", nil)
	s.crash()
	admin.do("DELETE", restFile("in/b"), nil).expect(200)
	p = s.aclDial(t, token.Secret)
	p.aclWatch(fields{"cursor": cursor}, false).expect("ready", "stored in/missed", "removed in/b")
	p.aclWatch(fields{"cursor": "999999"}, true).expect("existing in/a", "existing in/missed", "ready")
	p.callFails("invalid_request", "watch", fields{"cursor": "yesterday"})
}

func TestDiskCancelEndsAWatch(t *testing.T) {
	t.Parallel()
	p := startServer(t).dial(t)
	first := p.aclWatch(nil, true)
	first.expect("ready")
	p.call("cancel", fields{"request": first.id})
	// A cancel may also overtake the start of its watch.
	canceled := []aclWatch{first}
	for range 40 {
		w := aclWatch{p, p.request("watch", nil)}
		p.call("cancel", fields{"request": w.id})
		if m := p.reply(w.id); m.Error != nil {
			p.assertError(m, "canceled")
		}
		canceled = append(canceled, w)
	}
	last := p.aclWatch(nil, true)
	last.expect("ready")
	p.store("file", nil)
	last.expect("stored file")
	for _, w := range canceled {
		p.assertNone("an event after cancel", func(f frame) bool {
			return w.match(false)(f) && isMessage(utf8Data, func(m message) bool { return m.Event != "ready" })(f)
		})
	}
}
