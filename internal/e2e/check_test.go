package e2e

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/check"
)

const checkSize = 2*mib + 100

func checkFlip(data []byte, at int) []byte {
	data = slices.Clone(data)
	data[at] ^= 1
	return data
}

// checkServe starts a server that holds one file, named "file", and returns where its content is.
func checkServe(t *testing.T, data []byte, flags ...string) (s *server, c client, key string) {
	t.Helper()
	s = aclStartPlain(t, flags...)
	c = s.client(t)
	c.write("file", data)
	c.run("put", "file")
	return s, c, only(t, s.aclContents())
}

func TestCheckPassesSoundStorage(t *testing.T) {
	t.Parallel()
	s := aclStartPlain(t)
	s.assertSound(t)
	p := s.dial(t)
	for i, size := range []int64{0, 1, mib, checkSize} {
		p.store(fmt.Sprint("file-", i/2), content(1, size))
	}
	if sum := s.assertSound(t); sum.Files != 4 || sum.Bytes != 1+mib+checkSize {
		t.Errorf("the summary is %+v, want every version and every byte", sum)
	}
	// An upload is under way, and is none the worse for the check.
	h := startHalfPut(t, s)
	s.assertSound(t)
	s.kill()
	if text := s.startCheck(t).succeeds(); !strings.Contains(text, "4 files") {
		t.Errorf("haul check printed %q", text)
	}
	s.start()
	h.resume(s.dial(t), ranges.Span(h.half, h.size))
}

func TestCheckReportsDamageAndAnUploadRepairsIt(t *testing.T) {
	t.Parallel()
	data := content(2, checkSize)
	for name, test := range map[string]struct {
		data, stored []byte
		kind         string
		ranges       ranges.Set
	}{
		"flipped":   {data, checkFlip(data, mib+5), check.KindDamaged, ranges.Span(mib, 2*mib)},
		"small":     {data[:9], checkFlip(data[:9], 8), check.KindDamaged, ranges.Span(0, 9)},
		"truncated": {data, data[:mib+5], check.KindDamaged, ranges.Span(mib, checkSize)},
		"emptied":   {data, []byte{}, check.KindDamaged, ranges.Span(0, checkSize)},
		"missing":   {data, nil, check.KindMissing, ranges.Span(0, checkSize)},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, c, key := checkServe(t, test.data)
			s.dial(t).store("neighbour", []byte("sound"))
			if test.stored == nil {
				s.deleteContent(key)
			} else {
				s.replaceContent(key, test.stored)
			}
			if backend == onS3 && len(test.stored) < len(test.data) { // that backend reads nothing of a short object
				test.kind, test.ranges = check.KindMissing, ranges.Span(0, checkSize)
			}
			findings, _ := s.check(t)
			got := only(t, findings)
			if got.Kind != test.kind || got.Name != "file" || got.Version != 1 {
				t.Errorf("found %+v, want version 1 of file to be %s", got, test.kind)
			}
			assertRanges(t, "reported", got.Ranges, test.ranges)
			c.start("get", "file", "-o", "copy").fails("damaged|missing|lost")

			c.run("put", "file")
			s.assertSound(t)
			s.dial(t).assertStored("file", test.data)
		})
	}
}

func TestUploadRepairsEveryVersion(t *testing.T) {
	t.Parallel()
	data := content(3, checkSize)
	s, c, _ := checkServe(t, data)
	p := s.dial(t)
	p.store("file", data)
	p.store("twin", data)
	for _, key := range s.aclContents() {
		s.replaceContent(key, checkFlip(data, 7))
	}
	run := s.startCheck(t)
	run.fails("upload each damaged file again")
	for _, want := range []string{"file (version 1)", "file (version 2)", "twin (version 1)"} {
		if want += fmt.Sprint(", bytes ", ranges.Span(0, mib)); !strings.Contains(run.stdout.String(), want) {
			t.Errorf("the report lacks %q:\n%s", want, run.stdout.String())
		}
	}
	c.run("put", "file")
	if sum := s.assertSound(t); sum.Files < 3 {
		t.Errorf("only %d files are left", sum.Files)
	}
	p.assertStored("twin", data)
}

func TestFlippedByteIsNeverDelivered(t *testing.T) {
	t.Parallel()
	data := content(4, checkSize)
	s, c, key := checkServe(t, data)
	s.replaceContent(key, checkFlip(data, mib+5))
	for _, flags := range []string{
		"-o copy", "-o copy --push", "-o copy --connections 2", "-o -", "-o - --push",
		"-o part --range 1048580-1048590", "-o - --range 1048580-1048590",
	} {
		run := c.start(append([]string{"get", "file"}, strings.Fields(flags)...)...)
		run.fails("damaged")
		if out := []byte(run.stdout.String()); !bytes.HasPrefix(data[:mib], out) {
			t.Errorf("%v wrote %d bytes, which are not all sound", run, len(out))
		}
	}
	if entries := c.entries(); slices.Contains(entries, "copy") || slices.Contains(entries, "part") {
		t.Errorf("the folder holds %q", entries)
	}
	assertSame(t, []byte(c.run("get", "file", "-o", "-", "--range", "5-99")), data[5:100])

	s.check(t)
	c.run("put", "file")
	c.run("get", "file", "-o", "copy")
	c.assertHolds("copy", data)
}

func TestCheckReportsOrphansAndKeepsThem(t *testing.T) {
	t.Parallel()
	s, _, key := checkServe(t, []byte("known"))
	orphan := key[:len(key)-4] + "0000"
	s.replaceContent(orphan, []byte("unknown"))
	findings, _ := s.check(t)
	if got := only(t, findings); got.Kind != check.KindOrphan || got.Key != filepath.Base(orphan) {
		t.Errorf("found %+v, want the orphan %s", got, orphan)
	}
	if left := s.aclContents(); len(left) != 2 {
		t.Errorf("storage holds %q, want the file and the orphan", left)
	}
}

func TestDiskCheckReportsADamagedUpload(t *testing.T) {
	t.Parallel()
	s := aclStartPlain(t)
	h := startHalfPut(t, s)
	partial, err := filepath.Glob(filepath.Join(s.store.data, "partial", "*"))
	must(t, err)
	overwrite(t, only(t, partial), 0, []byte{^h.data[0]})
	findings, _ := s.check(t)
	if got := only(t, findings); got.Kind != check.KindUpload || got.ID != h.transfer {
		t.Errorf("found %+v, want the upload %s", got, h.transfer)
	}
	assertRanges(t, "reported", findings[0].Ranges, ranges.Span(0, mib))
	s.client(t).run("transfers", "abort", h.transfer)
	s.assertSound(t)
}

func TestDiskSecondServerIsRefused(t *testing.T) {
	t.Parallel()
	s, _, _ := checkServe(t, []byte("kept"))
	second := &server{t: t, program: s.program, store: s.store, home: s.home, token: "another-token-of-enough-length", addr: "127.0.0.1:0"}
	second.launch().fails("another Haul server is using .*--data")
	s.dial(t).assertStored("file", []byte("kept"))
}

func TestLostCatalogCostsNoContent(t *testing.T) {
	needSQLite(t)
	t.Parallel()
	for name, harm := range map[string]func(sound []byte) []byte{
		"deleted":   func([]byte) []byte { return nil },
		"emptied":   func([]byte) []byte { return []byte{} },
		"garbage":   func(sound []byte) []byte { return content(5, int64(len(sound))) },
		"truncated": func(sound []byte) []byte { return sound[:len(sound)/2] },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, _, key := checkServe(t, []byte("precious"), "--sweep-every", "1s")
			s.signal(os.Interrupt)
			s.succeeds()
			path := filepath.Join(s.store.data, "catalog.db")
			sound, err := os.ReadFile(path)
			must(t, err)
			must(t, os.Remove(path))
			if harmed := harm(sound); harmed != nil {
				must(t, os.WriteFile(path, harmed, 0o600))
			}
			// A refusal must leave nothing behind that makes the next start succeed.
			for range 2 {
				s.launch().fails("catalog.*restore.*backup")
			}
			s.startCheck(t).fails("restore.*backup")
			if left := s.aclContents(); !slices.Equal(left, []string{key}) {
				t.Fatalf("storage holds %q, want %s", left, key)
			}
			must(t, os.WriteFile(path, sound, 0o600))
			s.start()
			s.dial(t).assertStored("file", []byte("precious"))
		})
	}
}

// A server sweeps as it starts and after each removal. Neither may take what only a newer catalog knew.
func TestOlderCatalogSweepsNoNewerContent(t *testing.T) {
	needSQLite(t)
	t.Parallel()
	s, c, _ := checkServe(t, []byte("older"), "--sweep-every", "1s")
	s.damaged = true
	s.signal(os.Interrupt)
	s.succeeds()
	path := filepath.Join(s.store.data, "catalog.db")
	older, err := os.ReadFile(path)
	must(t, err)
	s.start()
	c.write("newer", []byte("newer"))
	c.run("put", "newer")
	s.signal(os.Interrupt)
	s.succeeds()
	must(t, os.WriteFile(path, older, 0o600))

	s.start()
	c.run("rm", "file")
	eventually(t, "the sweep", func() bool { return len(s.aclContents()) < 2 })
	findings, _ := s.check(t)
	if got := only(t, findings); got.Kind != check.KindOrphan || got.Key != filepath.Base(only(t, s.aclContents())) {
		t.Errorf("found %+v, want the newer content as an orphan", got)
	}
}
