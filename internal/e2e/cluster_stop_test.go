//go:build unix

package e2e

import (
	"encoding/json"
	"fmt"
	"slices"
	"syscall"
	"testing"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/pgtest"
)

func TestS3ClusterPausedServerWakesTooLate(t *testing.T) {
	t.Parallel()
	const size, sent = partSize + mib, partSize + mib - 10*kib
	c := startCluster(t, pgtest.NewDatabase(t))
	stale, fresh := content(1, size), content(2, size)

	// overtake pauses a server that is about to complete the last part of the stale content,
	// and has another store the fresh content in its place.
	overtake := func(name string) (sleeper, p *peer, transfer string) {
		sleeper, p = c[0].dial(t), c[1].dial(t)
		received := c[0].restClient(t).metric(receivedBytes)
		tx, put := sleeper.beginPut(name, "key", size, push)
		sleeper.sendChunks(tx, stale, 0, sent)
		sleeper.awaitDurable(put.Transfer, partSize)
		c[0].restClient(t).awaitReceived(received + sent)
		c[0].signal(syscall.SIGSTOP)

		p.call("discard", fields{"transfer": put.Transfer, "ranges": ranges.Span(0, size)})
		sleeper.sendChunks(tx, stale, sent, size)
		sleeper.send(finishFrame(tx))
		tx, again := p.beginPut(name, "key", size, pull)
		if again.Transfer != put.Transfer {
			t.Fatalf("the put found the transfer %s, want %s", again.Transfer, put.Transfer)
		}
		p.answerFetches(tx, fresh, ranges.Span(0, size))
		p.awaitDurable(put.Transfer, size)
		return sleeper, p, put.Transfer
	}
	// refuse wakes the server, and has it try to publish what it was sent.
	refuse := func(sleeper *peer, transfer string) {
		commit := fields{"transfer": transfer, "blake3": digest(stale)}
		request := sleeper.request("commit", commit)
		c[0].signal(syscall.SIGCONT)
		m := sleeper.reply(request)
		if m.Error != nil && m.Error.Retry {
			m = sleeper.reply(sleeper.request("commit", commit))
		}
		sleeper.assertError(m, control.CodeDigestMismatch)
	}

	sleeper, p, transfer := overtake("after")
	p.call("commit", fields{"transfer": transfer, "blake3": digest(fresh)})
	refuse(sleeper, transfer)

	// Here the parts could still be replaced.
	sleeper, p, transfer = overtake("before")
	refuse(sleeper, transfer)
	p.assertAbsent("before")
	p.call("commit", fields{"transfer": transfer, "blake3": digest(fresh)})

	c[0].stop()
	for _, name := range []string{"after", "before"} {
		if file := c[2].dial(t).assertStored(name, fresh); file.Version != 1 {
			t.Errorf("%s has %d versions", name, file.Version)
		}
	}
	c[1].awaitBucket(2)
}

func TestS3ClusterDrains(t *testing.T) {
	t.Parallel()
	const size, grace = partSize + 3*mib, 600
	c := startCluster(t, pgtest.NewDatabase(t), "--drain", fmt.Sprint(grace, "s"))
	leaving, data := c[0], content(1, size)
	rest, idle, user := leaving.restClient(t), leaving.dial(t), leaving.client(t)
	balancer := &server{addr: startValve(t, up, wideOpen, leaving.addr, c[1].addr).addr}
	wire := balancer.proxy(t)
	user.write("file", data)
	run := user.via(wire).start("put", "file", "--limit-rate", "2M", "--json")
	rest.do("GET", "/readyz", nil).expect(200)
	rest.awaitReceived(mib + 1)

	leaving.signal(syscall.SIGTERM)
	var notice control.Message
	must(t, json.Unmarshal(idle.await("the shutdown event", isMessage(utf8Data, func(m message) bool { return m.Event == "shutdown" })).payload, &notice))
	if notice.Grace <= grace/2 || notice.Grace > grace {
		t.Errorf("the grace is %d s, want what is left of %d", notice.Grace, grace)
	}
	rest.do("GET", "/readyz", nil).refused(503, control.CodeUnavailable)
	rest.do("GET", "/healthz", nil).expect(200)

	// The idle session keeps the server running, so the client leaves by its own choice.
	report := parseMoved(t, run.succeeds())
	assertDescribes(t, report.File, "file", data)
	assertSentOnly(t, wire, up, ranges.Span(0, size))
	if moved := c[1].restClient(t).metric(receivedBytes); moved == 0 || moved >= size-mib {
		t.Errorf("the second server received %d of %d bytes", moved, size)
	}
	idle.assertStored("file", data)
	idle.hangUp()
	leaving.succeeds()
}

func TestS3ClusterWaitsForItsDatabase(t *testing.T) {
	t.Parallel()
	const size, half = 2 * mib, mib + 5
	database := pgtest.NewServer(t)
	c := startCluster(t, database.NewDatabase(t))
	data, p := content(1, size), c[0].dial(t)
	c[0].restClient(t).put("before", data[:100])
	cursor := c[2].dial(t).aclWatch(fields{"cursor": "now"}, false).expect("ready").Cursor
	tx, put := p.beginPut("file", "key", size, push)
	p.sendChunks(tx, data, 0, half)
	p.sendAcked(frame{kind: txCancel, tx: tx})
	p.awaitDurable(put.Transfer, half)

	database.Crash()
	for _, s := range c {
		rest := s.restClient(t)
		rest.do("GET", "/healthz", nil).expect(200)
		for _, a := range []restAnswer{
			rest.do("GET", "/readyz", nil), rest.do("GET", restFile("before"), nil), rest.do("PUT", restFile("during"), data[:100]),
			rest.do("POST", "/tus/", nil, tusVersion, tusLength(data), tusName("during")),
		} {
			if refusal := restJSON[control.Error](a.expect(503)); refusal.Code != control.CodeUnavailable || !refusal.Retry {
				t.Errorf("%s: got %s, want an error to retry", a.request, a.body)
			}
		}
		if _, code := s.aclConnect(t, s.token); code != control.CodeUnavailable {
			t.Errorf("an upgrade got %q", code)
		}
	}
	for _, op := range []string{"stat", "get", "put", "remove"} {
		if m := p.reply(p.request(op, fields{"name": "before", "size": 1})); m.Error == nil || !m.Error.Retry {
			t.Errorf("%s got %+v, want an error to retry", op, m.Error)
		}
	}

	database.Start(t)
	for _, s := range c {
		eventually(t, "the server to be ready", func() bool { return s.restClient(t).do("GET", "/readyz", nil).status == 200 })
		s.restClient(t).assertAbsent("during")
	}
	tx, put = p.beginPut("file", "key", size, pull)
	p.answerFetches(tx, data, ranges.Span(half, size))
	p.call("commit", fields{"transfer": put.Transfer, "blake3": digest(data)})
	c[2].dial(t).aclWatch(fields{"cursor": cursor}, false).expect("ready", "stored file")
	c[1].restClient(t).assertHolds("file", data)
	c[2].restClient(t).assertHolds("before", data[:100])
}

func TestS3ClusterDeliversEachWebhookOnce(t *testing.T) {
	t.Parallel()
	hook := startHookReceiver(t, 200)
	c := startCluster(t, pgtest.NewDatabase(t), "--webhook", hook.url, "--webhook-secret", hookKey)
	var want []string
	storeOn := func(servers ...*server) {
		for _, s := range slices.Concat(servers, servers) {
			want = append(want, "stored "+s.restClient(t).put(fmt.Sprint(len(want)), []byte("text")).Name)
		}
		hook.await(t, "the events", func() bool { return len(hook.accepted) >= len(want) })
	}
	storeOn(c...)
	// Whichever server delivers, it stops at some time.
	for i, s := range c {
		s.stop()
		storeOn(c[(i+1)%len(c)], c[(i+2)%len(c)])
		s.start()
	}
	storeOn(c...)
	for _, s := range c {
		s.stop()
	}
	hook.await(t, "the count", func() bool {
		if !slices.Equal(hook.accepted, want) || len(hook.ids) != len(want) {
			t.Errorf("got the events %q in the attempts %q, want %q, each once", hook.accepted, hook.ids, want)
		}
		return true
	})
}
