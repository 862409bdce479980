package e2e

import (
	"io"
	"strings"
	"testing"

	"github.com/haul/haul/api/control"
)

func TestWriteOnlyTokenCannotHarmWhatIsThere(t *testing.T) {
	t.Parallel()
	s := startServer(t, "--sweep-every", "1s")
	admin, old := s.restClient(t), content(1, 1000)
	first := admin.put("backup", old)
	secret := admin.aclToken(control.TokenRequest{}, "write").Secret
	job, p := admin.as(secret), s.aclDial(t, secret)

	// A guess at the digest neither tells whether it is right, nor gets the file.
	m := p.await("the reply", aclIsReply(p.request("put", fields{"name": "backup", "size": len(old), "blake3": digest(old)})))
	if text := string(m.payload); strings.Contains(text, first.ID) || !strings.Contains(text, `"missing":[[0,1000]]`) {
		t.Errorf("the put tells of the stored file: %s", text)
	}
	mine := job.put("backup", []byte("ransom"))
	brief := restJSON[control.File](job.do("PUT", restFile("backup")+"?expires=1s", nil).expect(201))
	for _, id := range []string{first.ID, mine.ID} {
		for _, op := range []string{"get", "stat", "verify", "remove"} {
			p.callFails("forbidden", op, fields{"file": id})
		}
	}
	p.callFails("forbidden", "hashes", fields{"file": first.ID})
	p.callFails("forbidden", "put", fields{"name": "backup", "size": 0, "keep": 1})
	job.do("GET", "/api/v1/files", nil).refused(403, "forbidden")
	job.do("DELETE", restFile("backup"), nil).refused(403, "forbidden")

	eventually(t, "the brief version to be swept", func() bool { return len(s.aclContents()) == 2 })
	admin.do("GET", restFile("backup")+"?id="+brief.ID, nil).refused(404, "not_found")
	assertSame(t, admin.do("GET", restFile("backup")+"?id="+first.ID, nil).expect(200).body, old)
}

func TestRevokingEndsLiveTransfers(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	admin := s.restClient(t)
	admin.put("large", content(1, aclLarge))
	token := admin.aclToken(control.TokenRequest{}, "read", "write", "share")
	holder, p := admin.as(token.Secret), s.aclDial(t, token.Secret)
	share, ticket := holder.aclShare("large", 0), holder.aclTicket()
	visitor, bystander := s.aclDial(t, aclSecret(share)), startBystander(s.dial(t))

	received := admin.metric("haul_received_bytes_total")
	p.beginPut("by-camp", "key", 100, push)
	upload := holder.begin("PUT", restFile("by-http"), make([]byte, 256*kib), "Content-Length: 1000000")
	downloads := []io.Reader{holder.aclOpen(restFile("large")), holder.as("").aclOpen(share.DownloadURL)}
	admin.awaitReceived(received + 256*kib)
	admin.do("DELETE", "/api/v1/tokens/"+token.ID, nil).expect(204)

	p.awaitError("unauthorized")
	p.awaitClose()
	visitor.awaitError("expired")
	visitor.awaitClose()
	status := make([]byte, len("HTTP/1.1 401"))
	if _, err := io.ReadFull(upload, status); string(status) != "HTTP/1.1 401" {
		t.Errorf("the upload was answered with %q (%v)", status, err)
	}
	for _, body := range downloads {
		if n, err := io.Copy(io.Discard, body); err == nil {
			t.Errorf("a download went on to its end, at byte %d", n)
		}
	}
	if _, code := s.aclConnect(t, ticket); code != "unauthorized" {
		t.Errorf("its ticket got %q", code)
	}
	bystander.assertUnharmed()
	admin.assertAbsent("by-http")
}

func TestDiskExpiryEndsATokenAndItsLinks(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	admin := s.restClient(t)
	token := admin.aclToken(control.TokenRequest{ExpiresIn: 4}, "write", "share")
	p, drop := s.aclDial(t, token.Secret), admin.as(token.Secret).link(control.LinkRequest{Kind: "drop", ExpiresIn: 3600})
	if !drop.Expires.Equal(token.Expires) {
		t.Errorf("the link expires at %v, and its token at %v", drop.Expires, token.Expires)
	}
	sender, data := s.aclDial(t, aclSecret(drop)), content(1, 100)
	tx, _ := sender.beginPut("late", "", 100, push)

	p.awaitError("unauthorized")
	p.awaitClose()
	admin.as(token.Secret).do("PUT", restFile("x"), nil).refused(401, "unauthorized")
	admin.as("").do("PUT", drop.URL+"/x", nil).refused(410, "expired")
	// A link may finish what it began, and begin nothing.
	sender.callFails("expired", "put", fields{"name": "later", "size": 1})
	sender.sendChunks(tx, data, 0, 100)
	sender.send(finishFrame(tx))
	sender.call("commit", fields{"tx": tx, "blake3": digest(data)})
	admin.assertHolds(drop.Name+"late", data)
}

func TestTransferOutlivesItsTicket(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	holder := s.restClient(t).as(s.restClient(t).aclToken(control.TokenRequest{}, "read", "write").Secret)
	ticket, data := holder.aclTicket(), content(1, durableUnit(up)+100)
	p, size := s.aclDial(t, ticket), int64(len(data))
	if _, code := s.aclConnect(t, ticket); code != "unauthorized" {
		t.Errorf("the second use of a ticket got %q", code)
	}
	tx, first := p.beginPut("file", "key", size, push)
	p.sendChunks(tx, data, 0, size-100)
	p.awaitDurable(first.Transfer, size-100)
	p.hangUp()

	p = s.aclDial(t, holder.aclTicket())
	tx, put := p.beginPut("file", "key", size, pull)
	if put.Transfer != first.Transfer || put.Missing.Len() != 100 {
		t.Fatalf("got the transfer %s missing %v, want %s missing 100 bytes", put.Transfer, put.Missing, first.Transfer)
	}
	p.answerFetches(tx, data, put.Missing)
	p.call("commit", fields{"tx": tx, "blake3": digest(data)})
	holder.assertHolds("file", data)
}

// aclExhaust repeats a failing request until it gets 429, which must not come before burst attempts or long after.
func aclExhaust(t *testing.T, burst, status int, attempt func() restAnswer) {
	t.Helper()
	for n := range 2 * burst {
		a := attempt()
		if a.status == 429 && n >= burst {
			a.expect(429, "Retry-After: 6").refused(429, "limit_exceeded")
			return
		}
		a.expect(status)
	}
	t.Fatalf("%d failed attempts were not limited", 2*burst)
}

func TestDiskFailedAttemptsAreLimited(t *testing.T) {
	t.Parallel()
	s := aclStartPlain(t, "--trusted-proxy", "127.0.0.1")
	admin := s.restClient(t)
	whoami := func(secret string, from int) restAnswer {
		return admin.as(secret).do("GET", "/api/v1/whoami", nil, aclFrom(from))
	}
	token := admin.aclToken(control.TokenRequest{}, "read").Secret
	aclExhaust(t, 20, 401, func() restAnswer { return whoami("guess", 1) })
	// The first token was chosen, so it must not show itself to be right there. Haul's own cannot be guessed.
	whoami(s.token, 1).expect(429)
	whoami(token, 1).expect(200)
	if _, code := s.aclConnect(t, "guess", aclFrom(1)); code != "limit_exceeded" {
		t.Errorf("an upgrade got %q", code)
	}
	whoami("guess", 2).expect(401)
	whoami(s.token, 2).expect(200)
	aclExhaust(t, 20, 404, func() restAnswer { return admin.as("").do("GET", "/s/guess", nil, aclFrom(3)) })

	drop := admin.link(control.LinkRequest{Kind: "drop", Password: "right"})
	open := func(password string, from int) restAnswer {
		return admin.as("").do("GET", drop.URL, nil, aclBasic(password), aclFrom(from))
	}
	aclExhaust(t, 10, 401, func() restAnswer { return open("wrong", 4) })
	open("right", 5).expect(200)
}
