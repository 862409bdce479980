package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/haul/haul/api/ranges"
)

func TestPipelinedRequestsKeepTheirOrder(t *testing.T) {
	t.Parallel()
	s, data := startServer(t), content(1, 1000)
	for name, run := range map[string]func(t *testing.T, p *peer){
		"a tx id is free after TX_FINISH": func(t *testing.T, p *peer) {
			var commits []int
			for i := range 5 {
				p.nextTx = 7
				commits = append(commits, p.pipeline(fmt.Sprint("reused-", i), data[i:], fields{}))
			}
			for i, id := range commits {
				assertDescribes(t, p.result(id).File, fmt.Sprint("reused-", i), data[i:])
				p.assertStored(fmt.Sprint("reused-", i), data[i:])
			}
			p.nextTx = 7
			assertDescribes(t, p.store("plain", data), "plain", data)
		},
		"a malformed tx is no plain upload": func(t *testing.T, p *peer) {
			for _, tx := range []any{"1", -1, 1.5, 1 << 32} {
				put := p.request("put", fields{"name": "stray", "size": 0, "tx": tx})
				p.sendRefused("invalid_request", startFrame(p.newTx(), "stray", 0, pull))
				p.assertError(p.reply(put), "invalid_request")
			}
			p.store("after", nil)
			p.assertAbsent("stray")
		},
		"stat and abort follow a commit": func(t *testing.T, p *peer) {
			tx, put := p.beginPut("followed", "", 1000, push)
			p.sendChunks(tx, data, 0, 1000)
			p.send(finishFrame(tx))
			commit := p.request("commit", fields{"transfer": put.Transfer, "blake3": digest(data)})
			stat, abort := p.request("stat", fields{"transfer": put.Transfer}), p.request("abort", fields{"transfer": put.Transfer})
			assertDescribes(t, p.result(commit).File, "followed", data)
			assertDescribes(t, p.result(stat).File, "followed", data)
			p.assertError(p.reply(abort), "invalid_request")
		},
		"a commit does not wait for a silent writer": func(t *testing.T, p *peer) {
			tx, put := p.beginPut("silent", "", 1000, pull)
			p.await("TX_FETCH", inTx(tx, txFetch))
			s.dial(t).callFails("incomplete", "commit", fields{"transfer": put.Transfer, "blake3": digest(data)})
		},
		"a commit is small": func(t *testing.T, p *peer) {
			commit := fields{"transfer": p.call("put", fields{"name": "padded", "size": 0}).Transfer, "blake3": digest(nil), "padding": strings.Repeat("x", 4*kib)}
			p.callFails("too_large", "commit", commit)
			p.assertAbsent("padded")
			delete(commit, "padding")
			p.call("commit", commit)
		},
	} {
		t.Run(name, func(t *testing.T) { run(t, s.dial(t)) })
	}
}

func TestDiskPageOfScatteredTransfersIsCut(t *testing.T) {
	t.Parallel()
	s := aclStartPlain(t)
	const pieces, transfers = 12_000, 4
	c, p := s.restClient(t), s.dial(t)
	c.put("file", make([]byte, 2*pieces))
	var have []ranges.Range
	for i := range int64(pieces) {
		have = append(have, ranges.Range{Start: 2 * i, End: 2*i + 1})
	}
	for range transfers {
		p.call("get", fields{"name": "file", "have": have})
	}
	first := p.call("transfers", nil)
	if len(first.Transfers) == transfers || first.Cursor == "" {
		t.Fatalf("the page has %d transfers and the cursor %q", len(first.Transfers), first.Cursor)
	}
	rest, seen := p.call("transfers", fields{"cursor": first.Cursor}), map[string]int{}
	for _, transfer := range append(first.Transfers, rest.Transfers...) {
		seen[transfer.ID] += transfer.Missing.Count()
	}
	if len(seen) != transfers || len(first.Transfers)+len(rest.Transfers) != transfers || rest.Cursor != "" {
		t.Errorf("the pages hold %v, and end with the cursor %q", seen, rest.Cursor)
	}
}
