package e2e

import (
	"encoding/json"
	"maps"
	"strconv"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
)

// fields are those of a request, spelled as on the wire.
type fields map[string]any

// A result has the fields of every operation's result.
type result struct {
	Transfer  string
	Tx        uint32
	Missing   ranges.Set
	File      control.File
	Files     []control.File
	Transfers []control.Transfer
	Hashes    []string
	Total     int64
	Cursor    string
	Scopes    []string
	Unchanged bool
}

// A message is the JSON in a UTF8DATA or ERROR frame from the server.
type message struct {
	ID       json.RawMessage
	Result   *result
	Error    *control.Error
	Progress json.RawMessage

	Event    string
	Ack, Tx  *uint32
	Transfer string
	File     control.File
	Ranges   ranges.Set
}

func isMessage(kind byte, match func(message) bool) func(frame) bool {
	return func(f frame) bool {
		var m message
		return f.kind == kind && json.Unmarshal(f.payload, &m) == nil && match(m)
	}
}

func (p *peer) awaitMessage(what string, kind byte, match func(message) bool) message {
	p.t.Helper()
	var m message
	must(p.t, json.Unmarshal(p.await(what, isMessage(kind, match)).payload, &m))
	return m
}

// request sends a request and returns its id without waiting.
func (p *peer) request(op string, with fields) int {
	p.t.Helper()
	p.nextID++
	all := fields{"id": p.nextID, "op": op}
	maps.Copy(all, with)
	payload, err := json.Marshal(all)
	must(p.t, err)
	p.send(frame{kind: utf8Data, payload: payload})
	return p.nextID
}

// reply waits for the final reply to a request.
func (p *peer) reply(id int) message {
	p.t.Helper()
	return p.awaitMessage("reply "+strconv.Itoa(id), utf8Data, func(m message) bool {
		return string(m.ID) == strconv.Itoa(id) && m.Progress == nil
	})
}

// result waits for a request to succeed.
func (p *peer) result(id int) result {
	p.t.Helper()
	m := p.reply(id)
	if m.Result == nil {
		p.t.Fatalf("request %d failed: %#v", id, m.Error)
	}
	return *m.Result
}

func (p *peer) call(op string, with fields) result {
	p.t.Helper()
	return p.result(p.request(op, with))
}

// callFails checks that a request is refused with the code, and returns the explanation.
func (p *peer) callFails(code, op string, with fields) string {
	p.t.Helper()
	return p.assertError(p.reply(p.request(op, with)), code)
}

func (p *peer) assertError(m message, code string) string {
	p.t.Helper()
	if m.Error == nil || m.Error.Code != code || m.Error.Message == "" {
		p.t.Fatalf("got the error %#v and the result %+v, want %s with an explanation", m.Error, m.Result, code)
	}
	return m.Error.Message
}

// awaitError waits for the next ERROR frame, which must have the code.
func (p *peer) awaitError(code string) message {
	p.t.Helper()
	m := p.awaitMessage("the ERROR "+code, errorFrame, func(message) bool { return true })
	p.assertError(m, code)
	return m
}

// sendRefused sends a frame that must get an ERROR that names it, and no ACK.
func (p *peer) sendRefused(code string, f frame) message {
	p.t.Helper()
	ack := p.send(f)
	m := p.awaitError(code)
	if m.Tx == nil || *m.Tx != f.tx {
		p.t.Errorf("the ERROR for %v does not name its transaction", f)
	}
	if f.tracked() {
		if m.Ack == nil || *m.Ack != ack {
			p.t.Errorf("the ERROR for %v does not name its ack, %d", f, ack)
		}
		p.assertNone("an ACK of a refused frame", isAck(ack))
	}
	return m
}

// awaitStored waits until a plain upload has become a file.
func (p *peer) awaitStored(tx uint32) control.File {
	p.t.Helper()
	return p.awaitMessage("the stored event", utf8Data, func(m message) bool {
		return m.Event == "stored" && m.Tx != nil && *m.Tx == tx
	}).File
}

// awaitDurable waits until the server reports that the first bytes of an upload are durable.
func (p *peer) awaitDurable(transfer string, end int64) {
	p.t.Helper()
	p.awaitMessage("the durable event", utf8Data, func(m message) bool {
		return m.Event == "durable" && m.Transfer == transfer && m.Ranges.Contains(ranges.Range{End: end})
	})
}

func (p *peer) assertAbsent(name string) {
	p.t.Helper()
	p.callFails("not_found", "stat", fields{"name": name})
}
