package e2e

import (
	"fmt"
	"maps"
	"os"
	"strings"
	"testing"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/testenv"
)

// askStore sends the request of a store, where with overrides what is true of data.
func (p *peer) askStore(data []byte, with fields) (id int, tx uint32) {
	p.t.Helper()
	tx = p.newTx()
	all := fields{"size": len(data), "blake3": digest(data), "tx": tx}
	maps.Copy(all, with)
	return p.request("store", all), tx
}

// sendStore sends a store with its bytes, and returns its id without waiting.
func (p *peer) sendStore(data []byte, with fields) int {
	p.t.Helper()
	id, tx := p.askStore(data, with)
	p.send(startFrame(tx, "not the name", int64(len(data)), push))
	p.sendChunks(tx, data, 0, int64(len(data)))
	p.send(finishFrame(tx))
	return id
}

func TestStorePublishes(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	p, data := s.dial(t), content(1, control.MaxStore)
	for _, size := range []int{0, 1, control.MaxStore} {
		name := fmt.Sprint("file-", size)
		first := p.result(p.sendStore(data[:size], fields{"name": name, "mtime": 1000, "executable": true}))
		if f := p.assertStored(name, data[:size]); first.Unchanged || f.ID != first.File.ID || f.MTime.Unix() != 1000 || !f.Executable {
			t.Errorf("the store gave %+v, and the file is %+v", first, f)
		}
		if again := p.result(p.sendStore(data[:size], fields{"name": name, "executable": true})); !again.Unchanged || again.File.ID != first.File.ID {
			t.Errorf("the same content again gave %+v", again)
		}
	}

	id, tx := p.askStore(data, fields{"name": "pulled"})
	p.send(startFrame(tx, "", control.MaxStore, pull))
	p.answerFetches(tx, data, ranges.Span(0, control.MaxStore))
	p.result(id)
	p.assertStored("pulled", data)

	id, tx = p.askStore(data, fields{"name": "backwards", "expires_in": 1000})
	p.send(startFrame(tx, "", control.MaxStore, push))
	p.sendChunks(tx, data, 100, control.MaxStore)
	p.sendChunks(tx, data, 0, 200)
	p.send(finishFrame(tx))
	if p.result(id); p.assertStored("backwards", data).Expires.IsZero() {
		t.Error("the file has no expiry")
	}

	// Stores to one name keep their order, with no wait between them.
	for i := range 4 {
		id = p.sendStore(data[:i], fields{"name": "kept", "keep": 2})
	}
	p.result(id)
	if kept := p.call("list", fields{"prefix": "kept", "versions": true}).Files; len(kept) != 2 || kept[0].Size != 2 || kept[1].Size != 3 {
		t.Errorf("keep left %+v, want the last two", kept)
	}

	// A client repeats a store on a new connection, while the first may still be running.
	other := s.dial(t)
	first, second := p.sendStore(data, fields{"name": "repeated"}), other.sendStore(data, fields{"name": "repeated"})
	if a, b := p.result(first), other.result(second); a.File.ID != b.File.ID || a.Unchanged == b.Unchanged {
		t.Errorf("a repeated store gave %+v and %+v, want one file", a, b)
	}

	var ids []int
	for i := range 48 {
		ids = append(ids, p.sendStore(data[i:2*i], fields{"name": fmt.Sprint("many/", i)}))
	}
	for i, id := range ids {
		assertDescribes(t, p.result(id).File, fmt.Sprint("many/", i), data[i:2*i])
	}
	p.assertNone("an ERROR", is(errorFrame))
	s.assertNoTransfers(t)
	s.kill()
	if sum := s.assertSound(t); sum.Files != 56 {
		t.Errorf("haul check saw %+v, want 56 files", sum)
	}
}

func TestStoreThatFailsLeavesNothing(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	p, data, named := s.dial(t), content(1, 1000), fields{"name": "file"}
	for _, test := range []struct {
		code string
		with fields
	}{
		{"digest_mismatch", fields{"blake3": digest(nil)}},
		{"digest_mismatch", fields{"blake3": strings.Repeat("0", 64)}},
		{"invalid_request", fields{"blake3": ""}},
		{"invalid_request", fields{"size": nil}},
		{"invalid_request", fields{"size": -1}},
		{"invalid_request", fields{"size": "1000"}},
		{"invalid_request", fields{"tx": "one"}},
		{"invalid_request", fields{"keep": -1}},
		{"invalid_name", fields{"name": "../file"}},
		{"invalid_transaction", fields{"size": 999}},
		{"invalid_transaction", fields{"size": 1001}},
		{"too_large", fields{"size": control.MaxStore + 1}},
		{"too_large", fields{"key": strings.Repeat("k", 16*kib)}},
	} {
		p.assertError(p.reply(p.sendStore(data, test.with)), test.code)
	}

	begin := func() (int, uint32) {
		id, tx := p.askStore(data, named)
		p.sendAcked(startFrame(tx, "file", 1000, push))
		p.sendChunks(tx, data, 1, 500)
		return id, tx
	}
	id, tx := begin()
	p.send(finishFrame(tx))
	limMentions(t, p.assertError(p.reply(id), "incomplete"), "501 bytes")

	id, tx = begin()
	p.send(frame{kind: txCancel, tx: tx})
	p.assertError(p.reply(id), "canceled")

	id, tx = begin()
	p.callFails("not_found", "commit", fields{"tx": tx, "blake3": digest(data)})
	p.callFails("not_found", "copy", fields{"tx": tx, "name": "file"})
	p.call("cancel", fields{"request": id})
	p.assertError(p.reply(id), "canceled")
	p.await("TX_CANCEL", inTx(tx, txCancel))

	id, tx = begin()
	for at := int64(502); at < 700; at += 2 {
		p.sendChunks(tx, data, at, at+1)
	}
	limMentions(t, p.assertError(p.reply(id), "limit_exceeded"), "64 separate ranges")

	// No TX_START comes before the id is taken again, and one comes too late.
	first, tx := p.askStore(data, named)
	id, _ = p.askStore(data, fields{"name": "file", "tx": tx})
	limMentions(t, p.assertError(p.reply(first), "incomplete"), "no TX_START")
	p.call("cancel", fields{"request": id})
	p.assertError(p.reply(id), "canceled")
	p.send(startFrame(tx, "late", 0, push))
	p.await("TX_CANCEL", inTx(tx, txCancel))

	// All that has given its room back, and the room is bounded.
	for range 128 {
		p.askStore(data, fields{"size": control.MaxStore})
	}
	limMentions(t, p.assertError(p.reply(p.sendStore(data, named)), "limit_exceeded"), "512 uploads")
	p.assertNone("the answer to the last store that fits", aclIsReply(p.nextID-1))
	if files := p.call("list", nil).Files; len(files)+len(s.aclContents()) > 0 {
		t.Errorf("the server has the files %+v, and the content %v", files, s.aclContents())
	}
	s.signal(os.Interrupt) // the stores that wait do not hold it up
	s.succeeds()
}

func TestStoreKeepsToQuotasAndDrops(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	admin, data := s.restClient(t), content(1, 101)
	secret := admin.aclToken(control.TokenRequest{Quota: 100}, "write").Secret
	p := s.aclDial(t, secret)
	p.result(p.sendStore(data[:60], fields{"name": "inbox/a.txt"}))
	p.assertError(p.reply(p.sendStore(data[:41], fields{"name": "b"})), "quota_exceeded")
	p.result(p.sendStore(data[:40], fields{"name": "b"}))
	if used := admin.as(secret).aclUsed(); used != 100 {
		t.Errorf("the token has used %d bytes, want 100", used)
	}

	p = s.aclDial(t, aclSecret(admin.link(control.LinkRequest{Kind: "drop", Name: "inbox", MaxSize: 100, MaxFiles: 2})))
	p.assertError(p.reply(p.sendStore(data, fields{"name": "large"})), "quota_exceeded")
	p.assertError(p.reply(p.sendStore(nil, fields{"name": "brief", "expires_in": 1})), "forbidden")
	receipt := p.result(p.sendStore(data[:60], fields{"name": "a.txt", "executable": true}))
	if assertDescribes(t, receipt.File, "a.txt", data[:60]); receipt.Unchanged || receipt.File.Version != 1 || receipt.File.Executable {
		t.Errorf("the receipt tells of another file, or the file runs: %+v", receipt)
	}
	admin.assertHolds("inbox/a (2).txt", data[:60])
	p.result(p.sendStore(nil, fields{"name": "second"}))
	p.assertError(p.reply(p.sendStore(nil, fields{"name": "third"})), "quota_exceeded")
	eventually(t, "the refused content to go", func() bool { return len(s.aclContents()) == 4 })
}

func TestDiskStoreThatStallsIsRefused(t *testing.T) {
	t.Parallel()
	p, data := aclStartPlain(t, "--stall-timeout", "1s").dial(t), content(1, 10)
	unstarted, _ := p.askStore(data, fields{"name": "unstarted"})
	started, tx := p.askStore(data, fields{"name": "started"})
	p.send(startFrame(tx, "", 10, push))
	p.sendChunks(tx, data, 0, 5)
	for _, id := range []int{unstarted, started} {
		limMentions(t, p.assertError(p.reply(id), "limit_exceeded"), "no byte")
	}
	p.await("TX_CANCEL", inTx(tx, txCancel))
}

// These files count the most towards the server's limit for what they take of the client's.
func TestDiskFolderOfStoresSendsNothingTwice(t *testing.T) {
	t.Parallel()
	const files, size = 200, control.MaxStore - 1
	s := aclStartPlain(t)
	c, data := s.client(t), content(1, size)
	for i := range files {
		c.write(fmt.Sprint(i), data)
	}
	var sent int64
	for _, file := range jsonLines[moved](t, c.run("put", ".", "--name", "tree", "--json", "--retry-for", "0")) {
		if file.ID != "" {
			sent += file.BytesTransferred
		}
	}
	if sent != files*size {
		t.Errorf("%d bytes were sent, want %d", sent, files*size)
	}
	back := s.client(t)
	back.run("get", "tree/")
	must(t, testenv.CompareTrees(c.dir, back.path("tree")))
}

func TestDiskStoreWhoseTransactionIsRefusedIsSentAgain(t *testing.T) {
	t.Parallel()
	s := aclStartPlain(t, "--max-transactions", "1")
	c, proxy := s.client(t), s.proxy(t)
	for _, name := range []string{"a", "b"} {
		c.write(name, content(name[0], 10*kib))
	}
	// Under the limit, one transaction is still waiting to send when the other starts.
	c.via(proxy).run("put", ".", "--name", "tree", "--limit-rate", "50K")
	if len(proxy.frames(down, errorFrame)) == 0 {
		t.Log("no transaction was refused")
	}
	if files := s.dial(t).call("list", fields{"versions": true}).Files; len(files) != 2 {
		t.Errorf("got the files %+v, want two", files)
	}
}
