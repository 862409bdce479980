//go:build unix

package e2e

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/pgtest"
)

// These tests stop no server, so they share a cluster. It is the one with the race detector.
func TestS3ClusterActsAsOneServer(t *testing.T) {
	t.Parallel()
	c := startClusterFrom(t, haulProgram, pgtest.NewDatabase(t), "", "--sweep-every", "200ms", "--gateway", "cryo")
	c.adoptAdminToken(t)
	// These count bytes or objects, so they take turns.
	t.Run("resume", c.testResume)
	t.Run("connections", c.testConnections)
	t.Run("purge", c.testPurge)
	for name, test := range map[string]func(*testing.T){
		"commit": c.testCommit, "tus": c.testTus, "quota": c.testQuota, "download limit": c.testDownloadLimit,
		"ticket": c.testTicket, "revocation": c.testRevocation, "SID": c.testSID, "Cryo SID": c.testCryoSID, "watch": c.testWatch,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t)
		})
	}
}

// adoptAdminToken checks that just one server made a token, and that all take it.
func (c cluster) adoptAdminToken(t *testing.T) {
	var made []string
	for _, s := range c {
		kept, err := os.ReadFile(filepath.Join(s.store.data, "admin-token"))
		if shown := strings.Contains(s.stdout.String(), "The admin token"); shown != (err == nil) {
			t.Errorf("a server printed %q, and reading its token gave %v", s.stdout.String(), err)
		} else if shown {
			made = append(made, strings.TrimSpace(string(kept)))
		}
	}
	for _, s := range c {
		s.token = only(t, made)
		s.restClient(t).do("GET", "/api/v1/tokens", nil).expect(200)
	}
}

func (c cluster) testResume(t *testing.T) {
	const size, first, second = partSize + 2*mib, partSize + 1000, partSize + mib + 7
	data, received := content(1, size), c.growth(t, receivedBytes)

	// The first sender stays connected, and what it sent is not durable until the next one asks.
	former := c[0].dial(t)
	tx, begun := former.beginPut("resumed", "key", size, push)
	former.sendChunks(tx, data, 0, first)
	eventually(t, "the bytes to arrive", func() bool { return received()[0] == first })

	p := c[1].dial(t)
	tx, put := p.beginPut("resumed", "key", size, push)
	assertRanges(t, "missing on the second server", put.Missing, ranges.Span(first, size))
	if m := former.awaitError(control.CodeUnavailable); !m.Error.Retry {
		t.Errorf("the former sender got %+v", m.Error)
	}
	p.sendChunks(tx, data, first, second)
	eventually(t, "the bytes to arrive", func() bool { return received()[1] == second-first })
	p.hangUp()

	p = c[2].dial(t)
	tx, put = p.beginPut("resumed", "key", size, pull)
	p.answerFetches(tx, data, ranges.Span(second, size))
	p.call("commit", fields{"transfer": begun.Transfer, "blake3": digest(data)})
	if got, want := received(), []int64{first, second - first, size - second}; put.Transfer != begun.Transfer || !slices.Equal(got, want) {
		t.Errorf("the servers received %v of the transfer %s, want %v of %s", got, put.Transfer, want, begun.Transfer)
	}

	// A download moves on too.
	get, _ := p.beginGet(fields{"name": "resumed"})
	p.call("have", fields{"transfer": get.Transfer, "ranges": [][]int64{{0, first}}})
	p = c[0].dial(t)
	get, _ = p.beginGet(fields{"transfer": get.Transfer, "mode": "push"})
	p.receive(get.Tx, data, first, size)
	p.awaitFinish(get.Tx)
}

func (c cluster) testConnections(t *testing.T) {
	user := c[0].client(t)
	program, err := plainProgram()
	must(t, err)
	user.program, user.url = program, "http://"+startValve(t, up, wideOpen, c[0].addr, c[1].addr, c[2].addr).addr
	// On a busy machine a server may really be late, and is then rightly helped out.
	// Each try has a longer file, and so leaves the late ones more time to join.
	for try := 1; ; try++ {
		data := content(2, int64(3*try*try)*partSize+mib)
		user.write("file", data)
		name, growth := fmt.Sprint("spread", try), c.growth(t, receivedBytes)
		report := parseMoved(t, user.run("put", "file", "--name", name, "--connections", "4", "--limit-rate", "16M", "--json"))
		assertDescribes(t, report.File, name, data)
		received := growth()
		total := received[0] + received[1] + received[2]
		t.Logf("the servers received %v, and the client sent %d, of %d bytes", received, report.BytesTransferred, len(data))
		if total == report.Size && slices.Max(received) < total && report.BytesTransferred == total {
			c[1].restClient(t).assertHolds(name, data)
			return
		} else if try == 3 {
			t.Fatal("in no run did several servers receive bytes, and none twice")
		}
	}
}

func (c cluster) testPurge(t *testing.T) {
	// Any server may be the one that sweeps, so two of them read.
	files, remover := len(c[0].aclContents()), c[2].restClient(t)
	var bodies []io.Reader
	data := [][]byte{content(3, aclLarge), content(4, aclLarge)}
	for i, data := range data {
		remover.put("read", data)
		bodies = append(bodies, c[i].restClient(t).aclOpen(restFile("read")))
		remover.do("DELETE", restFile("read"), nil).expect(200)
	}
	// The content of a file that nobody reads shows that a whole sweep has followed.
	for range 2 {
		before := c[0].aclContents()
		remover.put("witness", []byte("text"))
		remover.do("DELETE", restFile("witness"), nil).expect(200)
		eventually(t, "the witness to go", func() bool {
			return !slices.ContainsFunc(c[0].aclContents(), func(key string) bool { return !slices.Contains(before, key) })
		})
	}
	if n := len(c[0].aclContents()) - files; n != len(bodies) {
		t.Errorf("the bucket holds %d of the %d files that are being read", n, len(bodies))
	}
	for i, body := range bodies {
		got, err := io.ReadAll(body)
		must(t, err)
		assertSame(t, got, data[i])
	}
	eventually(t, "the files to go once they are read", func() bool { return len(c[0].aclContents()) == files })
}

func (c cluster) testCommit(t *testing.T) {
	peers := []*peer{c[0].dial(t), c[1].dial(t), c[2].dial(t)}
	for version := range int64(3) {
		data, sender := content(byte(version), 100*kib), peers[version]
		tx, put := sender.beginPut("committed", "key", 100*kib, push)
		sender.sendChunks(tx, data, 0, 100*kib)
		sender.sendAcked(finishFrame(tx))
		commit := fields{"transfer": put.Transfer, "blake3": digest(data)}
		var requests []int
		for _, p := range peers {
			requests = append(requests, p.request("commit", commit))
		}
		var files []string
		for i, p := range peers {
			m := p.reply(requests[i])
			if m.Error != nil && m.Error.Retry { // another server got in between
				m = p.reply(p.request("commit", commit))
			}
			if m.Result == nil || m.Result.File.Version != version+1 {
				t.Fatalf("got %+v and %+v, want version %d", m.Result, m.Error, version+1)
			}
			files = append(files, m.Result.File.ID)
		}
		if stored := sender.assertStored("committed", data); only(t, slices.Compact(files)) != stored.ID {
			t.Errorf("the commits gave %q, and the name means %s", files, stored.ID)
		}
	}
}

func (c cluster) testTus(t *testing.T) {
	data := content(5, 2*mib)
	for name, length := range map[string]string{"tus": tusLength(data), "tus-deferred": "Upload-Defer-Length: 1"} {
		first := c[0].restClient(t)
		upload, sent := strings.TrimPrefix(first.tusCreate(name, length), first.base), 0
		for i, end := range []int{1000, mib + 5, mib + 900, len(data)} {
			rest := c[(i+1)%len(c)].restClient(t)
			rest.tus("HEAD", upload, nil).expect(200, tusOffset(sent))
			rest.tus("PATCH", upload, data[:10], tusOffset(sent+1)).refused(409, control.CodeWrongOffset)
			if end == len(data) && length != tusLength(data) {
				rest.tusPatch(upload, data, sent, end, tusLength(data))
			} else {
				rest.tusPatch(upload, data, sent, end)
			}
			sent = end
		}
		first.assertHolds(name, data)
	}
}

func (c cluster) testQuota(t *testing.T) {
	secret := c[0].restClient(t).aclToken(control.TokenRequest{Quota: 1000}, "read", "write").Secret
	var peers []*peer
	for _, s := range c {
		peers = append(peers, s.aclDial(t, secret))
	}
	// Twelve ask at once for room that three can have.
	const each = 4
	for n := range each {
		for i, p := range peers {
			p.request("put", fields{"name": fmt.Sprint("quota/", i, n), "size": 300})
		}
	}
	var granted []string
	for _, p := range peers {
		for n := range each {
			if m := p.reply(n + 1); m.Result != nil {
				granted = append(granted, m.Result.Transfer)
			} else {
				p.assertError(m, control.CodeQuotaExceeded)
			}
		}
	}
	if used := c[1].restClient(t).as(secret).aclUsed(); len(granted) != 3 || used != 900 {
		t.Fatalf("%d uploads were let in and use %d bytes, want 3 and 900", len(granted), used)
	}
	peers[2].call("abort", fields{"transfer": granted[0]})
	c[0].restClient(t).as(secret).put("quota/last", make([]byte, 400))
	peers[1].callFails(control.CodeQuotaExceeded, "put", fields{"name": "quota/over", "size": 1})
}

func (c cluster) testDownloadLimit(t *testing.T) {
	admin, data := c[0].restClient(t), content(6, 1000)
	admin.put("limited", data)
	link := admin.aclShare("limited", 2)
	path := strings.TrimPrefix(link.DownloadURL, admin.base)
	for _, s := range c[1:] {
		assertSame(t, s.restClient(t).as("").do("GET", path, nil).expect(200).body, data)
	}
	admin.aclAwaitDownloads(link, 2)
	for _, s := range c {
		s.restClient(t).as("").do("GET", path, nil).refused(410, control.CodeUsedUp)
	}
}

func (c cluster) testTicket(t *testing.T) {
	ticket := c[0].restClient(t).aclTicket()
	c[1].aclDial(t, ticket).call("whoami", nil)
	for _, s := range c {
		if _, code := s.aclConnect(t, ticket); code != control.CodeUnauthorized {
			t.Errorf("the second use of a ticket got %q", code)
		}
	}
}

func (c cluster) testRevocation(t *testing.T) {
	admin := c[0].restClient(t)
	admin.put("revoked", nil)
	token := admin.aclToken(control.TokenRequest{}, "read", "share")
	holder, bystander := c[1].aclDial(t, token.Secret), c[1].dial(t)
	visitor := c[2].aclDial(t, aclSecret(admin.as(token.Secret).aclShare("revoked", 0)))
	admin.do("DELETE", "/api/v1/tokens/"+token.ID, nil).expect(204)

	c[2].restClient(t).as(token.Secret).do("GET", "/api/v1/whoami", nil).refused(401, control.CodeUnauthorized)
	holder.awaitError(control.CodeUnauthorized)
	holder.awaitClose()
	visitor.awaitError(control.CodeExpired)
	visitor.awaitClose()
	bystander.call("whoami", nil)
}

func (c cluster) testSID(t *testing.T) {
	sid := rand.Uint64()
	status := func(s *server) int {
		_, status := s.upgrade(t, s.query(sid), offering("camp"))
		return status
	}
	conn, _ := c[0].upgrade(t, c[0].query(sid), offering("camp"))
	for i, s := range c {
		if got := status(s); got != http.StatusConflict {
			t.Errorf("server %d answered a SID in use with %d", i, got)
		}
	}
	newPeer(t, conn, sid).hangUp()
	eventually(t, "the SID to be free", func() bool { return status(c[1]) == http.StatusSwitchingProtocols })
}

func (c cluster) testCryoSID(t *testing.T) {
	p := c[0].cryoDial(t, c[0].token)
	refusal := func() string {
		_, code := c[1].cryoUpgrade(t, p.sid, fmt.Sprint("x-cryo-sid=", p.sid), c[1].token)
		return code
	}
	if got := refusal(); got != "sid_in_use" {
		t.Errorf("another server answered a SID in use with %q", got)
	}
	data := content(1, 6*mib)
	p.awaitStored(p.push("by-cryo", data))
	c[1].restClient(t).assertHolds("by-cryo", data)
	p.hangUp()
	eventually(t, "the SID to be free", func() bool { return refusal() == "" })
}

func (c cluster) testWatch(t *testing.T) {
	stored := 0
	// store has each server store a file, and returns the events.
	store := func() (events []string) {
		for _, s := range c {
			stored++
			events = append(events, "stored "+s.restClient(t).put(fmt.Sprint("watched/", stored), []byte("text")).Name)
		}
		return events
	}
	var watches []aclWatch
	for _, s := range c {
		w := s.dial(t).aclWatch(fields{"prefix": "watched/"}, true)
		w.expect("ready")
		watches = append(watches, w)
	}
	var cursors []string
	events := store()
	for _, w := range watches {
		cursors = append(cursors, w.expect(events...).Cursor)
		w.peer.hangUp()
	}

	missed := store()
	for i := range watches {
		watches[i] = c[(i+1)%len(c)].dial(t).aclWatch(fields{"prefix": "watched/", "cursor": cursors[i]}, false)
	}
	events = slices.Concat([]string{"ready"}, missed, store(), []string{"removed watched/1"})
	c[1].restClient(t).do("DELETE", restFile("watched/1"), nil).expect(200)
	for _, w := range watches {
		w.expect(events...)
	}
}
