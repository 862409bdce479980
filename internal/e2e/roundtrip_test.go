package e2e

import (
	"bytes"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/haul/haul/api/ranges"
)

func TestRoundTrip(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	for _, size := range []int64{0, 1, 64 * kib, 64*kib + 1, mib - 1, mib, mib + 1, 5*mib + 7} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			forEachWay(t, allWays, func(t *testing.T, w way) {
				j := newJob(t, s, w, fmt.Sprintf("%v-%s-%d", w.dir, w.mode, size), content(1, size))
				report := j.assertDone(j.start())
				if want := b3sum(t, j.client.path(j.name)); report.BLAKE3 != want {
					t.Errorf("the digest is %s, but b3sum says %s", report.BLAKE3, want)
				}
				if report.BytesTransferred != size {
					t.Errorf("bytes_transferred is %d, want %d", report.BytesTransferred, size)
				}
				assertSentOnly(t, j.proxy, w.dir, ranges.Span(0, size))
				// Small files may be pushed in either mode.
				if size > 64*kib || w.mode == "push" && size > 0 {
					pulled := only(t, j.proxy.frames(w.dir, txStart)).behaviour == pull
					if pulled != (w.mode == "pull") {
						t.Errorf("on the wire pull is %t, in mode %s", pulled, w.mode)
					}
				}
			})
		})
	}
}

func TestFinishedTransfersLeaveNoRecord(t *testing.T) {
	t.Parallel()
	forEachWay(t, allWays, func(t *testing.T, w way) {
		j := newJob(t, startServer(t), w, "file", content(1, 2*mib+1))
		j.assertDone(j.start())
		j.server.assertNoTransfers(t)
	})
}

func TestPipes(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	for _, size := range []int64{0, 1, mib, 3*mib + 5} {
		c, name, data := s.client(t), fmt.Sprint("piped-", size), content(2, size)
		put := c.command("put", "-", "--name", name, "--json")
		put.Stdin = bytes.NewReader(data)
		assertDescribes(t, parseMoved(t, startProcess(t, put).succeeds()).File, name, data)
		assertSame(t, []byte(c.run("get", name, "-o", "-")), data)
	}
}

func TestRangeIsInclusive(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	c, data := s.client(t), content(3, 3*mib+5)
	s.dial(t).store("file", data)
	for arg, want := range map[string][]byte{
		"0-0":              data[:1],
		"1048575-1048576":  data[mib-1 : mib+1],
		"5-2097160":        data[5:2097161],
		"3145730-":         data[3145730:],
		"3145730-99999999": data[3145730:],
	} {
		assertSame(t, []byte(c.run("get", "file", "--range", arg, "-o", "-")), want)
	}
	c.run("get", "file", "--range", "1000-1999", "-o", "piece")
	c.assertHolds("piece", data[1000:2000])
	c.start("get", "file", "--range", "99999999-", "-o", "-").fails("range")
}

func TestUnchangedFileIsNotSentAgain(t *testing.T) {
	t.Parallel()
	j := newJob(t, startServer(t), way{up, "pull"}, "file", content(4, 3*mib))
	first := j.assertDone(j.start())
	j.proxy = j.server.proxy(t)
	again := j.assertDone(j.start())
	if again.ID != first.ID || again.BytesTransferred != 0 {
		t.Errorf("the second put gave %+v, want the file %s and no bytes", again, first.ID)
	}
	assertSentOnly(t, j.proxy, up, ranges.Set{})
	j.server.assertNoTransfers(t)

	j.changeSource(mib)
	if changed := parseMoved(t, j.start().succeeds()); changed.Version != 2 {
		t.Errorf("new content with the old size and mtime became version %d, want 2", changed.Version)
	}
	j.server.dial(t).assertStored(j.name, j.data)
}

func TestModificationTimeSurvives(t *testing.T) {
	t.Parallel()
	c := startServer(t).client(t)
	mtime := time.Date(2001, 2, 3, 4, 5, 6, 0, time.UTC)
	c.write("file", content(5, 100*kib))
	must(t, os.Chtimes(c.path("file"), mtime, mtime))
	stored := parseMoved(t, c.run("put", "file", "--json"))
	c.run("get", "file", "-o", "copy")
	info, err := os.Stat(c.path("copy"))
	must(t, err)
	if !stored.MTime.Equal(mtime) || !info.ModTime().Equal(mtime) {
		t.Errorf("the server has %v and the copy %v, want %v", stored.MTime, info.ModTime(), mtime)
	}
}

func TestDownloadIsVerified(t *testing.T) {
	t.Parallel()
	const marker = "these bytes are damaged on the way"
	data := content(6, 2*mib+1)
	// Some copy of the marker is sure to lie whole within one read of the proxy.
	copy(data[mib+500:], bytes.Repeat([]byte(marker), 3))
	s := startServer(t)
	s.dial(t).store("file", data)
	p := s.proxy(t)
	p.rewrite(marker, "THESE bytes are damaged on the way")
	c := s.client(t).via(p)
	c.start("get", "file", "--retry-for", "1s").fails("digest|damaged|verif|match")
	if _, err := os.Stat(c.path("file")); err == nil {
		t.Error("the damaged download was published")
	}
	piped := c.start("get", "file", "-o", "-", "--retry-for", "1s")
	piped.fails("digest|damaged|verif|match")
	if !bytes.HasPrefix(data, []byte(piped.stdout.String())) {
		t.Error("damaged bytes reached standard output")
	}
}
