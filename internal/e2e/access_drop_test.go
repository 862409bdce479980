package e2e

import (
	"strings"
	"testing"

	"github.com/haul/haul/api/control"
)

func TestDropLimits(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	admin, guest := s.restClient(t), s.restClient(t).as("")

	drop := admin.link(control.LinkRequest{Kind: "drop", MaxSize: 1000})
	guest.do("PUT", drop.URL+"/a", make([]byte, 600)).expect(201)
	guest.do("PUT", drop.URL+"/b", make([]byte, 401)).refused(413, "quota_exceeded")
	p := s.aclDial(t, aclSecret(drop))
	p.sendRefused("quota_exceeded", chunkFrame(p.begin("stream", -1, push), 0, make([]byte, 401)))
	guest.do("PUT", drop.URL+"/b", make([]byte, 400)).expect(201)
	admin.do("DELETE", restFile(drop.Name+"a"), nil).expect(200)
	guest.do("PUT", drop.URL+"/c", make([]byte, 1)).refused(413, "quota_exceeded")

	drop = admin.link(control.LinkRequest{Kind: "drop", MaxFiles: 2})
	p = s.aclDial(t, aclSecret(drop))
	begun := p.call("put", fields{"name": "begun", "size": 1})
	guest.do("PUT", drop.URL+"/a", nil).expect(201)
	guest.do("PUT", drop.URL+"/b", nil).refused(413, "quota_exceeded")
	p.call("abort", fields{"transfer": begun.Transfer})
	guest.do("PUT", drop.URL+"/b", nil).expect(201)

	maker := admin.as(admin.aclToken(control.TokenRequest{Quota: 100}, "write", "share").Secret)
	drop = maker.link(control.LinkRequest{Kind: "drop"})
	guest.do("PUT", drop.URL+"/a", make([]byte, 100)).expect(201)
	guest.do("PUT", drop.URL+"/b", make([]byte, 1)).refused(413, "quota_exceeded")
	maker.do("PUT", restFile("c"), make([]byte, 1)).refused(413, "quota_exceeded")

	admin.do("POST", "/api/v1/links", []byte(`{"kind":"drop","name":"`+strings.Repeat("a", 1021)+`"}`)).refused(400, "invalid_name")
}

func TestSendersToADropAreKeptApart(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	admin, mine := s.restClient(t), content(1, 100)
	admin.put("inbox/report.pdf", mine)
	drop := admin.link(control.LinkRequest{Kind: "drop", Name: "inbox"})

	// All give the same name and size. Only a long key would find a transfer again.
	keys := []string{"", "", "short", "short", "a key of the fifth sender", "a key of the sixth sender"}
	senders, transfers := make([]*peer, len(keys)), make([]string, len(keys))
	for i, key := range keys {
		senders[i] = s.aclDial(t, aclSecret(drop))
		tx, put := senders[i].beginPut("report.pdf", key, 100, push)
		senders[i].sendChunks(tx, content(byte(i+2), 100), 0, 50)
		transfers[i] = put.Transfer
	}
	for i, p := range senders {
		data := content(byte(i+2), 100)
		if len(keys[i]) >= 16 {
			p.sendAcked(frame{kind: txCancel, tx: 1})
			if _, put := p.beginPut("report.pdf", keys[i], 100, push); put.Transfer != transfers[i] {
				t.Errorf("the key %q did not find its transfer", keys[i])
			}
		}
		p.sendChunks(p.nextTx-1, data, 0, 100)
		p.send(finishFrame(p.nextTx - 1))
		receipt := p.call("commit", fields{"transfer": transfers[i], "blake3": digest(data)}).File
		if assertDescribes(t, receipt, "report.pdf", data); receipt.Version != 1 {
			t.Errorf("the receipt tells of other files: %+v", receipt)
		}
		p.assertNone("an ERROR", is(errorFrame))
		admin.assertHolds("inbox/report ("+string(rune('2'+i))+").pdf", data)
	}
	admin.assertHolds("inbox/report.pdf", mine)

	p := senders[0]
	reply := p.await("the reply", aclIsReply(p.request("put", fields{"name": "report.pdf", "size": 100, "blake3": digest(mine)})))
	if text := string(reply.payload); strings.Contains(text, "blake3") || !strings.Contains(text, `"missing":[[0,100]]`) {
		t.Errorf("a put tells of the file that is there: %s", text)
	}
	p.callFails("invalid_name", "put", fields{"name": "../escaped", "size": 1})
	p.callFails("forbidden", "put", fields{"name": "brief", "size": 1, "expires_in": 1})
}
