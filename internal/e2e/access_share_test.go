package e2e

import (
	"archive/zip"
	"bytes"
	"fmt"
	"io"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
)

func aclRange(start, end int) string { return fmt.Sprintf("Range: bytes=%d-%d", start, end-1) }

func TestDiskSharePassword(t *testing.T) {
	t.Parallel()
	s := aclStartPlain(t)
	admin, data := s.restClient(t), content(1, 100)
	admin.put("in/secret-name", data)
	const password, decomposed = "café 100%", "cafe\u0301 100%"
	request := control.LinkRequest{Kind: "share", Name: "in/secret-name", Password: password}
	link, twin, guest := admin.link(request), admin.link(request), admin.as("")

	if page := guest.do("GET", link.URL, nil, "Accept: text/html").expect(401); bytes.Contains(page.body, []byte("secret-name")) {
		t.Error("the page shows the name before the password")
	}
	guest.do("GET", link.DownloadURL, nil, aclBasic("wrong")).refused(401, "password_required")
	assertSame(t, guest.do("GET", link.DownloadURL, nil, aclBasic(decomposed)).expect(200).body, data)

	const form = "Content-Type: application/x-www-form-urlencoded"
	guest.do("POST", link.URL, []byte("password=wrong"), form).expect(401, "Set-Cookie: ")
	cookie, _, _ := strings.Cut(guest.do("POST", link.URL, []byte("password="+url.QueryEscape(password)), form).expect(303).header.Get("Set-Cookie"), ";")
	assertSame(t, guest.do("GET", link.DownloadURL, nil, "Cookie: "+cookie).expect(200).body, data)
	guest.do("GET", twin.DownloadURL, nil, "Cookie: "+cookie).refused(401, "password_required")

	s.aclDial(t, aclSecret(link), "Haul-Password: "+url.PathEscape(password)).assertStored("secret-name", data)
}

func TestShareStaysWithItsVersion(t *testing.T) {
	t.Parallel()
	admin := startServer(t).restClient(t)
	first := admin.put("file", []byte("first"))
	link := admin.aclShare("file", 0)
	admin.put("file", []byte("second"))
	assertSame(t, admin.as("").do("GET", link.DownloadURL, nil).expect(200).body, []byte("first"))
	admin.aclAwaitDownloads(link, 1)
	admin.do("DELETE", restFile("file")+"?id="+first.ID, nil).expect(200)
	admin.as("").do("GET", link.DownloadURL, nil).refused(410, "expired")
}

// An aclLimited is a share of data with a download limit.
type aclLimited struct {
	t            *testing.T
	server       *server
	maker, guest restClient
	link         control.Link
	data         []byte
}

func (l aclLimited) fetch(start, end int, headers ...string) {
	l.t.Helper()
	assertSame(l.t, l.guest.do("GET", l.link.DownloadURL, nil, append(headers, aclRange(start, end))...).expect(206).body, l.data[start:end])
}

func (l aclLimited) fetchAll() {
	l.t.Helper()
	assertSame(l.t, l.guest.do("GET", l.link.DownloadURL, nil).expect(200).body, l.data)
}

// assertUsedUp checks that the next recipient gets nothing, in any way.
func (l aclLimited) assertUsedUp() {
	l.t.Helper()
	const next = "User-Agent: the next recipient"
	l.maker.aclAwaitDownloads(l.link, l.link.MaxDownloads)
	l.guest.do("GET", l.link.DownloadURL, nil).refused(410, "used_up")
	l.guest.do("GET", l.link.DownloadURL, nil, next, aclRange(0, 1)).refused(410, "used_up")
	l.guest.do("GET", l.link.URL, nil, next).expect(410)
	l.dial().callFails("used_up", "get", fields{"have": [][]int{{0, 1}}})
}

func (l aclLimited) dial() *peer { return l.server.aclDial(l.t, aclSecret(l.link)) }

func TestDownloadLimit(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	const small = 400 * kib
	files := map[string][]byte{"empty": nil, "small": content(1, small), "large": content(2, aclLarge)}
	for name, data := range files {
		s.restClient(t).put(name, data)
	}
	for name, test := range map[string]struct {
		file  string
		limit int64
		run   func(l aclLimited)
	}{
		"looking is free": {"small", 1, func(l aclLimited) {
			l.guest.do("HEAD", l.link.DownloadURL, nil).expect(200)
			l.guest.do("GET", l.link.URL, nil, "Accept: text/html").expect(200)
			l.guest.do("GET", l.link.DownloadURL, nil, `If-None-Match: "`+digest(l.data)+`"`).expect(304)
			l.guest.do("GET", l.link.DownloadURL, nil, "User-Agent: Slackbot-LinkExpanding 1.0").expect(200, "Content-Disposition: ")
			p := l.dial()
			p.call("hashes", nil)
			p.beginGet(nil)
			l.fetchAll()
			l.guest.do("GET", l.link.DownloadURL, nil, aclRange(1, small)).refused(410, "used_up")
		}},
		"each download counts": {"small", 3, func(l aclLimited) { l.fetchAll(); l.fetchAll(); l.dial().assertStored("small", l.data) }},
		"also if the client is gone at once": {"small", 60, func(l aclLimited) {
			for range 60 {
				l.fetchAll()
			}
			l.guest.do("GET", l.link.DownloadURL, nil).refused(410, "used_up")
		}},
		"an empty file counts": {"empty", 2, func(l aclLimited) { l.fetchAll(); l.dial().call("get", nil) }},
		"an aborted download is free": {"large", 1, func(l aclLimited) {
			for range 2 {
				must(l.t, l.guest.aclOpen(l.link.DownloadURL).Close())
			}
			l.fetchAll()
		}},
		"so is one that was all sent": {"small", 1, func(l aclLimited) {
			body := l.guest.aclOpen(l.link.DownloadURL)
			l.maker.aclAwaitDownloads(l.link, 1)
			must(l.t, body.Close())
			l.maker.aclAwaitDownloads(l.link, 0)
			l.fetchAll()
		}},
		"a resume counts once": {"large", 2, func(l aclLimited) {
			body := l.guest.aclOpen(l.link.DownloadURL)
			_, err := io.CopyN(io.Discard, body, mib)
			must(l.t, err)
			must(l.t, body.Close())
			l.fetch(mib, aclLarge, "User-Agent: elsewhere")
			l.maker.aclAwaitDownloads(l.link, 1)
			l.fetchAll()
		}},
		"parallel ranges count once": {"small", 2, func(l aclLimited) {
			for round := range int64(2) {
				var parts sync.WaitGroup
				for at := 0; at < small; at += small / 8 {
					parts.Go(func() { l.fetch(at, at+small/8, fmt.Sprint("User-Agent: ", round)) })
				}
				parts.Wait()
				l.maker.aclAwaitDownloads(l.link, round+1)
			}
		}},
		"leaving out a byte is no way around": {"small", 1, func(l aclLimited) {
			l.fetch(0, small-1, "User-Agent: one")
			l.fetch(0, small-1, "User-Agent: two")
		}},
		"nor is taking turns": {"small", 2, func(l aclLimited) {
			for _, part := range [][2]int{{0, small - 1}, {small - 1, small}} {
				l.fetch(part[0], part[1], "User-Agent: one")
				l.fetch(part[0], part[1], "User-Agent: two")
			}
		}},
		"of racing recipients one wins": {"large", 1, func(l aclLimited) {
			var bodies []io.Reader
			for i := range 3 {
				bodies = append(bodies, l.guest.aclOpen(l.link.DownloadURL, fmt.Sprint("User-Agent: ", i)))
			}
			complete := make(chan bool, len(bodies))
			for _, body := range bodies {
				go func() {
					_, err := io.Copy(io.Discard, body)
					complete <- err == nil
				}()
			}
			if got := fmt.Sprint(<-complete, <-complete, <-complete); strings.Count(got, "true") != 1 {
				l.t.Errorf("the downloads were complete: %s", got)
			}
		}},
		"and so over CAMP": {"small", 1, func(l aclLimited) {
			winner, loser := l.dial(), l.dial()
			won, _ := winner.beginGet(nil)
			lost, _ := loser.beginGet(nil)
			winner.send(fetchFrame(won.Tx, 0, small))
			winner.receive(won.Tx, l.data, 0, small)
			loser.send(fetchFrame(lost.Tx, 0, small))
			loser.awaitError("used_up")
		}},
		"the last recipient resumes over CAMP": {"small", 1, func(l aclLimited) {
			p := l.dial()
			first, _ := p.beginGet(fields{"key": "mine", "mode": "push"})
			p.receive(first.Tx, l.data, 0, small)
			p.hangUp()
			l.assertUsedUp()
			p = l.dial()
			again, _ := p.beginGet(fields{"key": "mine", "mode": "push", "have": ranges.Span(0, 100)})
			p.receive(again.Tx, l.data, 100, small)
			p.call("have", fields{"transfer": again.Transfer, "ranges": ranges.Span(0, small)})
			p.callFails("used_up", "get", fields{"transfer": again.Transfer, "have": ranges.Set{}})
		}},
		"a pull gives one copy": {"small", 1, func(l aclLimited) {
			p := l.dial()
			get, _ := p.beginGet(nil)
			p.send(fetchFrame(get.Tx, 0, small-1))
			p.send(fetchFrame(get.Tx, 0, small-1))
			p.awaitError("invalid_range")
			l.fetchAll()
		}},
	} {
		t.Run(name, func(t *testing.T) {
			maker := s.restClient(t)
			l := aclLimited{t, s, maker, maker.as(""), maker.aclShare(test.file, test.limit), files[test.file]}
			test.run(l)
			l.assertUsedUp()
		})
	}
}

func TestFolderDownloadsAsAZip(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	admin, guest := s.restClient(t), s.restClient(t).as("")
	files := map[string][]byte{"a.txt": content(1, 10), "empty": nil, "sub/größe.bin": content(2, mib+1)}
	admin.put("trip/a.txt", []byte("an older version"))
	admin.put("trip-private", nil)
	for name, data := range files {
		admin.put("trip/"+name, data)
	}
	link := admin.aclShare("trip", 2)
	guest.do("HEAD", link.DownloadURL, nil).expect(200)
	body := guest.do("GET", link.DownloadURL, nil).expect(200, "Content-Type: application/zip").body
	archive, err := zip.NewReader(bytes.NewReader(body), int64(len(body)))
	must(t, err)
	if len(archive.File) != len(files) {
		t.Errorf("the zip has %d entries, want %d", len(archive.File), len(files))
	}
	for name, want := range files {
		entry, err := archive.Open(name)
		must(t, err)
		got, err := io.ReadAll(entry)
		must(t, err)
		assertSame(t, got, want)
	}

	// The limit is for each file, of which the zip gave one copy. It also outlasts a crash.
	guest.do("GET", link.URL+"/a.txt", nil).expect(200)
	guest.do("GET", link.DownloadURL, nil).refused(410, "used_up")
	s.crash()
	guest.do("GET", link.URL+"/a.txt", nil).refused(410, "used_up")
	guest.do("GET", link.URL+"/empty", nil).expect(200)
}
