package e2e

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/haul/haul/api/control"
)

// liveOffer waits for the code of a haul send that runs with --json.
func liveOffer(send *process) (offer control.Offer) {
	t := send.t
	t.Helper()
	eventually(t, "the code", func() bool { return strings.Contains(send.stdout.String(), "\n") || !send.running() })
	line, _, _ := strings.Cut(send.stdout.String(), "\n")
	must(t, json.Unmarshal([]byte(line), &offer))
	return offer
}

func (c client) liveSend(args ...string) (*process, control.Offer) {
	c.t.Helper()
	send := c.start(append([]string{"send", "--json"}, args...)...)
	return send, liveOffer(send)
}

func (c client) livePipe(input io.Reader) (*process, control.Offer) {
	c.t.Helper()
	cmd := c.command("send", "-", "--json", "--name", "stream")
	cmd.Stdin = input
	send := startProcess(c.t, cmd)
	return send, liveOffer(send)
}

// stranger returns a client that has no token.
func (s *server) stranger(t *testing.T) client {
	c := s.client(t)
	c.token = ""
	return c
}

// liveResult waits for either side to succeed.
func liveResult(run *process) moved {
	run.t.Helper()
	lines := jsonLines[moved](run.t, run.succeeds())
	return lines[len(lines)-1]
}

func liveAwaitNote(run *process, note string) {
	run.t.Helper()
	eventually(run.t, note, func() bool { return strings.Contains(run.stderr.String(), note) })
}

// liveKillEachSide sends the file "source", and kills the receiver after a third and the sender
// after another. Neither death reaches the server. It returns the proxies of the two sides.
func liveKillEachSide(s *server, from, to client, size int64, start func(client, ...string) *process) (sent, received *proxy) {
	t := from.t
	sent, received = s.proxy(t), s.proxy(t)
	from, to = from.via(sent), to.via(received)
	send := start(from, "send", "source", "--json")
	code := liveOffer(send).Code

	trap := received.freezeAfter(down, size/3)
	receive := start(to, "receive", code, "--json")
	link := trap.await(receive)
	link.silence()
	eventually(t, "a checkpoint", func() bool {
		for _, name := range to.entries() {
			if strings.HasSuffix(name, ".state") {
				return true
			}
		}
		return false
	})
	receive.kill()
	s.stranger(t).start("receive", code).fails("someone else is receiving")

	trap = sent.freezeAfter(up, size/3)
	receive = start(to, "receive", code, "--json")
	trap.await(send).silence()
	liveAwaitNote(send, "The receiver has left")
	send.kill()
	send = start(from, "send", "source", "--json")
	if again := liveOffer(send).Code; again != code {
		t.Fatalf("the code was %s, and is now %s", code, again)
	}

	got, gave, want := liveResult(receive), liveResult(send), b3sum(t, from.path("source"))
	if got.BLAKE3 != want || gave.BLAKE3 != want || b3sum(t, to.path("source")) != want || len(to.entries()) != 1 {
		t.Errorf("the sides have the digests %s and %s, want %s; the folder has %q", gave.BLAKE3, got.BLAKE3, want, to.entries())
	}
	liveAwaitNote(receive, "The sender has left")
	if got.BytesTransferred >= size {
		t.Errorf("the second receiver fetched all %d bytes", got.BytesTransferred)
	}
	s.assertNoTransfers(t)
	if files := s.client(t).run("ls", "-q"); files != "" || len(s.aclContents()) > 0 {
		t.Errorf("the server has the files %q and the contents %q", files, s.aclContents())
	}
	s.stranger(t).start("receive", code).fails("spent")
	return sent, received
}

func TestDiskLiveSurvivesEachSideBeingKilled(t *testing.T) {
	t.Parallel()
	s := aclStartPlain(t)
	from := s.client(t)
	from.write("source", content(1, 24*mib+5))
	liveKillEachSide(s, from, s.stranger(t), 24*mib+5, client.start)
}

func TestDiskLiveFiles(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	from, to := s.client(t), s.stranger(t)
	codes := map[string]bool{}
	for _, size := range []int64{0, 3*mib + 1} {
		data := content(2, size)
		from.write("f", data)
		send, offer := from.liveSend("f", "--name", "up/.profile")
		if size > 0 {
			to.start("receive", offer.URL).fails("other content")
		}
		to.run("receive", "--force", strings.ToUpper(offer.Code[:4]), offer.Code[5:])
		to.assertHolds("_.profile", data)
		if got := liveResult(send); got.BLAKE3 != digest(data) || codes[offer.Code] {
			t.Errorf("the sender reports %+v under the code %s, after %v", got, offer.Code, codes)
		}
		codes[offer.Code] = true
	}

	send, offer := from.liveSend("f")
	if got := parseMoved(t, to.run("receive", offer.Code, "-o", "_.profile", "--json")); got.BytesTransferred != 0 {
		t.Errorf("%d bytes were moved for a file that was there", got.BytesTransferred)
	}
	send.succeeds()
	send, offer = from.liveSend("f", "--limit-rate", "30M")
	assertSame(t, []byte(to.run("receive", offer.URL, "-o", "-", "--limit-rate", "20M")), content(2, 3*mib+1))
	send.succeeds()

	for _, args := range [][]string{{"send", "."}, {"send", "f", "--expires", "8d"}, {"receive", "k7mq-x2p0"}} {
		if status := from.start(args...).wait(); status != 2 {
			t.Errorf("%q ended with status %d", args, status)
		}
	}
	if log := s.stderr.String(); strings.Contains(log, offer.Code) {
		t.Errorf("the log shows a code:\n%s", log)
	}
}

func TestDiskLiveRepairsAfterARestartAndAChange(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	p, data := s.proxy(t), content(3, 12*mib)
	from, to := s.client(t), s.stranger(t).via(p)
	from.write("f", data)
	send, offer := from.liveSend("f")
	trap := p.freezeAfter(down, 3*mib)
	receive := to.start("receive", offer.Code, "--json")
	link := trap.await(receive)
	s.crash()
	trap = p.freezeAfter(down, 3*mib)
	link.cut()
	link = trap.await(receive) // so both sides are back, under the same code

	send.kill()
	data = append(data, "more"...)
	copy(data[mib:], "changed")
	from.write("f", data)
	send, _ = from.liveSend("f")
	link.cut()
	if got := liveResult(receive); got.BytesTransferred > 14*mib {
		t.Errorf("%d bytes were moved", got.BytesTransferred)
	}
	to.assertHolds("f", data)
	send.succeeds()
}

func TestDiskLivePipes(t *testing.T) {
	t.Parallel()
	s := aclStartPlain(t)
	sent, received, data := s.proxy(t), s.proxy(t), content(4, 30*mib+3)
	from, to := s.client(t).via(sent), s.stranger(t).via(received)
	first, second := sent.freezeAfter(up, mib), received.freezeAfter(down, 6*mib)
	send, offer := from.livePipe(bytes.NewReader(data[:8*mib]))
	receive := to.start("receive", offer.Code)
	first.await(send).cut()
	second.await(receive).cut()
	receive.succeeds()
	to.assertHolds("stream", data[:8*mib])
	send.succeeds()

	// What a dead receiver took is gone.
	from, to = s.client(t), s.stranger(t)
	send, offer = from.livePipe(contentStream(4))
	cmd := to.command("receive", offer.Code, "-o", "-")
	taken, err := cmd.StdoutPipe()
	must(t, err)
	receive = startProcess(t, cmd)
	_, err = io.CopyN(io.Discard, taken, 26*mib) // more than the sender holds
	must(t, err)
	receive.kill()
	liveAwaitNote(send, "The receiver has left")
	to.start("receive", offer.Code, "-o", "again").fails("read again|stopped for good")
	send.fails("read again")

	// A sender that stops must not look like the stream's end.
	input, feed, err := os.Pipe()
	must(t, err)
	defer input.Close()
	defer feed.Close()
	send, offer = from.livePipe(input)
	_, err = feed.WriteString("begun")
	must(t, err)
	curl := startProcess(t, to.tool("curl", "-fsSN", offer.URL))
	eventually(t, "the first bytes", func() bool { return curl.stdout.String() == "begun" })
	send.signal(os.Interrupt)
	if status := curl.wait(); status == 0 {
		t.Error("curl took a broken stream for a whole one")
	}

	send, offer = from.livePipe(bytes.NewReader(data))
	to.runTool("curl", "-fsS", "-o", "curled", offer.URL)
	to.assertHolds("curled", data)
	send.succeeds()
}

func TestDiskLiveLink(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	from, to, web, data := s.client(t), s.stranger(t), s.restClient(t).as(""), content(5, 2*mib)
	from.write("f", data)
	send, offer := from.liveSend("f", "--name", "<b>.html")
	for _, header := range []string{"Accept: text/html", "User-Agent: Slackbot-LinkExpanding 1.0"} {
		if page := string(web.do("GET", offer.URL, nil, header).expect(200).body); !strings.Contains(page, "<h1>&lt;b&gt;.html</h1>") {
			t.Errorf("with %s, the page is\n%s", header, page)
		}
	}
	web.do("HEAD", offer.URL, nil).expect(200, "Content-Length: 2097152", "Content-Type: application/octet-stream",
		`Content-Disposition: attachment; filename="<b>.html"; filename*=UTF-8''%3Cb%3E.html`)
	web.do("GET", offer.URL, nil, "Accept: application/json").expect(200)
	web.do("GET", offer.URL, nil, "Range: bytes=9999999-").refused(416, "invalid_range")
	to.write("part", web.do("GET", offer.URL, nil, "Range: bytes=0-99999").expect(206).body)
	liveAwaitNote(send, "The receiver has left")
	to.runTool("curl", "-fsS", "-C", "-", "-o", "part", offer.URL)
	to.assertHolds("part", data)
	send.succeeds()
	web.do("GET", offer.URL, nil).refused(410, "used_up")
}

func TestDiskLiveLinkRefusesASecondSegment(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	from, data := s.client(t), content(5, 2*mib)
	from.write("f", data)
	send, offer := from.liveSend("f", "--limit-rate", "1K")
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, offer.URL, nil)
	must(t, err)
	request.Header.Set("User-Agent", "segmenter")
	first, err := http.DefaultClient.Do(request)
	must(t, err)
	defer first.Body.Close()
	s.restClient(t).as("").do("GET", offer.URL, nil, "User-Agent: segmenter", "Range: bytes=2097000-").refused(409, "superseded")
	if !send.running() {
		t.Error("the sender has stopped")
	}
}

// livePeer joins a live send as a receiver that speaks CAMP by hand.
func livePeer(t *testing.T, offer control.Offer) (*peer, *websocket.Conn) {
	options := offering("camp")
	options.HTTPHeader = http.Header{"Haul-Key": {"0123456789abcdef"}}
	conn, _, err := websocket.Dial(t.Context(), offer.URL+"?x-camp-sid=7", options) //nolint:bodyclose // Dial closes it
	must(t, err)
	return newPeer(t, conn, 7), conn
}

func TestDiskLiveAnswersMayBeLargerThanRequests(t *testing.T) {
	t.Parallel()
	from := startServer(t, "--max-json", "4K").client(t)
	from.write("f", nil)
	must(t, os.Truncate(from.path("f"), 80*mib))
	_, offer := from.liveSend("f")
	p, _ := livePeer(t, offer)
	if m := p.reply(p.request("hashes", fields{"count": 80})); m.Error != nil || len(m.Result.Hashes) != 80 {
		t.Errorf("got %+v", m)
	}
}

func TestDiskLiveBadRequestsHarmNoSender(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	from, to, data := s.client(t), s.stranger(t), content(8, 2*mib)
	from.write("f", data)
	send, offer := from.liveSend("f")
	p, conn := livePeer(t, offer)
	for _, bad := range []struct {
		op, code string
		with     fields
	}{
		{"list", "unknown_op", fields{}}, {"abort", "unknown_op", fields{}},
		{"hashes", "invalid_range", fields{"first": -1}}, {"hashes", "invalid_range", fields{"first": 2}}, {"hashes", "invalid_request", fields{"span": 3}},
	} {
		if m := p.reply(p.request(bad.op, bad.with)); m.Error == nil || m.Error.Code != bad.code {
			t.Errorf("%s %v got %+v, want %s", bad.op, bad.with, m, bad.code)
		}
	}
	s.restClient(t).as("").do("GET", offer.URL, nil).refused(409, "superseded")
	must(t, conn.CloseNow())
	liveAwaitNote(send, "The receiver has left")
	to.run("receive", offer.Code)
	to.assertHolds("f", data)
	send.succeeds()
}

func TestDiskLiveCodesEnd(t *testing.T) {
	t.Parallel()
	s := startServer(t, "--trusted-proxy", "127.0.0.1")
	admin, from, to := s.restClient(t), s.client(t), s.stranger(t)
	from.write("brief", nil)
	from.write("f", content(6, 2*mib))
	expiring, expired := from.liveSend("brief", "--expires", "1s")

	p := s.proxy(t)
	trap := p.freezeAfter(down, mib)
	late, offer := from.liveSend("f", "--expires", "3s")
	receive := to.via(p).start("receive", offer.Code, "-o", "f")
	link := trap.await(receive)
	clock, _ := from.liveSend("f", "--expires", "3s") // a second run beside the first has its own code

	token := admin.aclToken(control.TokenRequest{}, "write")
	from.token = token.Secret
	revoked, offer := from.liveSend("f")
	web := admin.as("")
	for range 20 {
		web.do("GET", "/r/2222-2222", nil, aclFrom(1)).refused(404, "not_found")
	}
	for _, target := range []string{"/r/2222-2222", offer.URL} {
		web.do("GET", target, nil, aclFrom(1)).refused(429, "limit_exceeded")
	}
	web.do("HEAD", offer.URL, nil, aclFrom(2)).expect(200)
	admin.do("DELETE", "/api/v1/tokens/"+token.ID, nil).expect(204)
	revoked.fails("revoked")
	to.start("receive", offer.Code).fails("revoked")

	expiring.fails("expired")
	to.start("receive", expired.Code).fails("expired")
	clock.fails("expired")
	link.cut() // a transfer under way may finish, even over a new connection
	receive.succeeds()
	late.succeeds()
}

func TestDiskLiveAccess(t *testing.T) {
	t.Parallel()
	w := newACLWorld(t)
	for _, h := range w.holders {
		want := h.refusal
		switch {
		case h.name == "ticket":
			h.secret, want = w.admin.aclTicket(), "upgrade_required"
		case slices.Contains(strings.Fields(aclWriters+"elsewhere"), h.name):
			want = "upgrade_required" // the last of the checks
		case want == "":
			want = "forbidden"
		}
		headers := append(w.headers(h), "Haul-Key: 0123456789abcdef")
		if got := restJSON[control.Error](w.admin.as(h.secret).do("GET", "/live?x-camp-sid=1&size=1", nil, headers...)).Code; got != want {
			t.Errorf("%s got %q, want %q", h.name, got, want)
		}
	}
	for query, code := range map[string]string{
		"size=1&name=../x": "invalid_name", "size=-2": "invalid_request", "size=1&expires_in=604801": "invalid_request", "size=1&mtime=now": "invalid_request",
	} {
		w.admin.do("GET", "/live?x-camp-sid=1&"+query, nil, "Haul-Key: 0123456789abcdef").refused(400, code)
	}
}
