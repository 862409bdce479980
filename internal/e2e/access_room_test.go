package e2e

import (
	"io"
	"testing"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/storage/disk"
)

func TestQuotaIsReservedAndGivenBack(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	secret := s.restClient(t).aclToken(control.TokenRequest{Quota: 1000}, "read", "write", "delete").Secret
	holder, p := s.restClient(t).as(secret), s.aclDial(t, secret)
	assertUsed := func(want int64) {
		t.Helper()
		if got := holder.aclUsed(); got != want {
			t.Fatalf("%d bytes are used, want %d", got, want)
		}
	}
	put := p.call("put", fields{"name": "a", "size": 600})
	assertUsed(600)
	p.callFails("quota_exceeded", "put", fields{"name": "b", "size": 401})
	p.callFails("quota_exceeded", "put", fields{"name": "a", "size": 1001, "resize": true})
	p.sendRefused("quota_exceeded", startFrame(p.newTx(), "b", 401, push))
	holder.do("POST", "/tus/", nil, aclTus, "Upload-Length: 401").refused(413, "quota_exceeded")
	// The refusal comes without the body.
	status := make([]byte, len("HTTP/1.1 413"))
	if _, err := io.ReadFull(holder.begin("PUT", restFile("b"), nil, "Content-Length: 401", "Expect: 100-continue"), status); string(status) != "HTTP/1.1 413" {
		t.Errorf("the upload was answered with %q (%v)", status, err)
	}
	p.call("put", fields{"name": "a", "size": 700, "resize": true})
	s.crash()
	assertUsed(700)
	p = s.aclDial(t, secret)
	p.call("abort", fields{"transfer": put.Transfer})
	assertUsed(0)

	// A stream may fill the quota exactly, and keeps no more than its size.
	data := content(1, 1001)
	tx := p.begin("stream", -1, push)
	p.sendChunks(tx, data, 0, 300)
	p.sendAcked(finishFrame(tx))
	p.awaitStored(tx)
	assertUsed(300)
	tx = p.begin("stream", -1, push)
	p.sendChunks(tx, data, 0, 400)
	p.sendChunks(tx, data, 400, 700)
	p.assertNone("an ERROR", is(errorFrame))
	eventually(t, "the stream to reserve", func() bool { return holder.aclUsed() == 1000 })
	p.sendRefused("quota_exceeded", chunkFrame(tx, 700, data[700:701]))
	assertUsed(300)

	holder.put("stream", data[:700])
	assertUsed(1000)
	holder.do("DELETE", restFile("stream"), nil).expect(200)
	assertUsed(0)
}

func TestDiskSpaceIsReserved(t *testing.T) {
	t.Parallel()
	probe, err := disk.Open(t.TempDir())
	must(t, err)
	free, err := probe.Free()
	must(t, err)
	// Nothing is written, and the margins leave room for whatever else uses the disk.
	p := startServer(t, "--max-size", "4000TiB", "--min-free", "1M").dial(t)
	most := free / 3 * 2
	_, first := p.beginPut("a", "", most, push)
	p.callFails("no_space", "put", fields{"name": "b", "size": most})
	p.sendRefused("no_space", chunkFrame(p.begin("stream", -1, push), most, []byte{1}))
	p.call("abort", fields{"transfer": first.Transfer})
	second := p.call("put", fields{"name": "b", "size": most})
	if left := only(t, p.call("transfers", nil).Transfers); left.ID != second.Transfer {
		t.Errorf("a refused upload left the transfer %+v", left)
	}

	startServer(t, "--min-free", "4000TiB").restClient(t).do("PUT", restFile("a"), []byte{1}).refused(507, "no_space")
}

func TestSweepFreesWhatHasExpired(t *testing.T) {
	t.Parallel()
	s := startServer(t, "--sweep-every", "1s")
	admin := s.restClient(t)
	secret := admin.aclToken(control.TokenRequest{Quota: 1000}, "read", "write", "share").Secret
	holder, p := admin.as(secret), s.aclDial(t, secret)
	holder.put("kept", make([]byte, 10))
	holder.do("PUT", restFile("by-http")+"?expires=1s", make([]byte, 100)).expect(201)
	p.result(p.pipeline("by-camp", make([]byte, 100), fields{"expires_in": 1}))
	drop := holder.link(control.LinkRequest{Kind: "drop", ExpiresIn: 3})
	admin.as(aclSecret(drop)).do("POST", "/tus/", nil, aclTus, "Upload-Length: 100").expect(201)
	idle := p.call("put", fields{"name": "idle", "size": 200})

	eventually(t, "the files, and the transfer of the link, to go", func() bool { return holder.aclUsed() == 210 && len(s.aclContents()) == 1 })
	if links := restJSON[control.LinksResult](admin.do("GET", "/api/v1/links", nil)).Links; len(links) > 0 || only(t, admin.transfers()).ID != idle.Transfer {
		t.Errorf("left are the links %+v and the transfers %+v", links, admin.transfers())
	}
	s.flags = append(s.flags, "--transfer-expiry", "1s")
	s.crash()
	eventually(t, "the idle transfer to go", func() bool { return holder.aclUsed() == 10 })
	s.assertNoTransfers(t)
	holder.assertHolds("kept", make([]byte, 10))
}

func TestDownloadSurvivesADeleteAndASweep(t *testing.T) {
	t.Parallel()
	s := startServer(t, "--sweep-every", "1s")
	admin, p, large, small := s.restClient(t), s.dial(t), content(1, aclLarge), content(2, 1000)
	admin.put("removed", large)
	body := admin.aclOpen(restFile("removed"))
	admin.do("PUT", restFile("expiring")+"?expires=3s", small).expect(201)
	get, _ := p.beginGet(fields{"name": "expiring"})
	admin.do("DELETE", restFile("removed"), nil).expect(200)
	eventually(t, "the expiry to be swept", func() bool { return admin.aclUsed() == 0 })
	// The content of a file that nobody reads shows that a whole sweep has followed.
	admin.put("witness", nil)
	admin.do("DELETE", restFile("witness"), nil).expect(200)
	eventually(t, "the witness to go", func() bool { return len(s.aclContents()) == 2 })
	admin.assertAbsent("expiring")

	got, err := io.ReadAll(body)
	must(t, err)
	assertSame(t, got, large)
	p.send(fetchFrame(get.Tx, 0, 500))
	p.receive(get.Tx, small, 0, 500)
	p.hangUp()
	eventually(t, "the finished download's file to go", func() bool { return len(s.aclContents()) == 1 })
	p = s.dial(t)
	get, _ = p.beginGet(fields{"transfer": get.Transfer, "mode": "push", "have": [][]int{{0, 500}}})
	p.receive(get.Tx, small, 500, 1000)
	p.call("have", fields{"transfer": get.Transfer, "ranges": [][]int{{500, 1000}}})
	eventually(t, "the other to go", func() bool { return len(s.aclContents()) == 0 })
}
