package e2e

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
)

const (
	format1Dir = "testdata/format1"
	// Both unfinished transfers have this size, and about half of it is done.
	format1Size = 4*mib + 100
	format1Half = 2 * mib
)

var format1Write = flag.Bool("write-format1", false, "write "+format1Dir+", if it is not there")

type format1Secrets struct{ Token, Share, Drop string }

// format1Content compresses well, and yet no two of its pages are alike.
func format1Content(label string, size int) []byte {
	var data []byte
	for len(data) < size {
		data = fmt.Appendf(data, "%-4095s\n", fmt.Sprint(label, " at ", len(data)))
	}
	return data[:size]
}

func format1Versions() [][]byte {
	return [][]byte{format1Content("first", 100), {}, format1Content("third", mib+1)}
}

func TestDiskFormat1OpensAndResumes(t *testing.T) {
	t.Parallel()
	if *format1Write {
		format1Generate(t)
	}
	var secrets format1Secrets
	text, err := os.ReadFile(filepath.Join(format1Dir, "secrets.json"))
	must(t, err)
	must(t, json.Unmarshal(text, &secrets))
	// The transfers have been idle since they were written.
	s := startServerOn(t, usualProgram(t), store{data: format1Unpack(t, "data.zip")}, "--transfer-expiry", "36500d")
	if sum := s.assertSound(t); sum.Files != 4 || sum.Uploads != 1 {
		t.Errorf("haul check saw %+v, want four files and an upload", sum)
	}
	c, versions := s.client(t), format1Versions()
	c.token = secrets.Token
	for i, want := range versions {
		assertSame(t, []byte(c.run("get", "kept/notes", "--version", fmt.Sprint(i+1), "-o", "-")), want)
	}
	c.start("rm", "kept/notes").fails("delete")

	guest := s.restClient(t).as("")
	assertSame(t, guest.do("GET", "/s/"+secrets.Share+"/notes", nil).expect(200).body, versions[2])
	guest.do("PUT", "/d/"+secrets.Drop+"/gift", []byte("dropped")).expect(201)
	s.dial(t).assertStored("inbox/gift", []byte("dropped"))

	p, data := s.aclDial(t, secrets.Token), format1Content("upload", format1Size)
	tx, put := p.beginPut("kept/upload", "format1", format1Size, pull)
	assertRanges(t, "missing", put.Missing, ranges.Span(format1Half, format1Size))
	p.answerFetches(tx, data, put.Missing)
	p.call("commit", fields{"transfer": put.Transfer, "blake3": digest(data)})
	p.assertStored("kept/upload", data)
	p.result(p.sendStore(versions[0], fields{"name": "kept/small"})) // which needs version 2 of the catalog
	p.assertStored("kept/small", versions[0])

	if record := only(t, c.transfers()); record.Name != "kept/download" || record.Done < format1Half {
		t.Errorf("the download's record is %+v, want half of it done", record)
	}
	proxy := s.proxy(t)
	c.dir = format1Unpack(t, "download.zip")
	c.via(proxy).run("get", "kept/download")
	c.assertHolds("download", format1Content("download", format1Size))
	assertSentOnly(t, proxy, down, ranges.Span(format1Half, format1Size))
	only(t, c.entries())
	s.assertSound(t)
}

func format1Unpack(t *testing.T, name string) string {
	t.Helper()
	archive, err := zip.OpenReader(filepath.Join(format1Dir, name))
	must(t, err)
	defer archive.Close()
	dir := t.TempDir()
	must(t, os.CopyFS(dir, archive))
	return dir
}

func format1Generate(t *testing.T) {
	t.Helper()
	if _, err := os.Stat(filepath.Join(format1Dir, "data.zip")); err == nil {
		t.Fatalf("%s is written already, and never changes", format1Dir)
	}
	s := startServer(t)
	admin := s.client(t)
	secret := func(args ...string) string {
		return aclSecret(only(t, jsonLines[control.Link](t, admin.run(append(args, "--expires", "never", "--json")...))))
	}
	token := s.restClient(t).aclToken(control.TokenRequest{Prefix: "kept/"}, "read", "write").Secret
	p := s.aclDial(t, token)
	for _, data := range format1Versions() {
		p.store("kept/notes", data)
	}
	p.store("kept/download", format1Content("download", format1Size))
	secrets := format1Secrets{token, secret("share", "kept/"), secret("drop", "--into", "inbox/")}

	j := &job{way: way{down, "pull"}, t: t, server: s, proxy: s.proxy(t), client: s.client(t), name: "kept/download"}
	j.client.token = token
	j.interrupt(format1Half + 300*kib)
	tx, put := p.beginPut("kept/upload", "format1", format1Size, push)
	p.sendChunks(tx, format1Content("upload", format1Size), 0, format1Half)
	p.awaitDurable(put.Transfer, format1Half)
	p.hangUp()
	s.signal(os.Interrupt)
	s.succeeds()
	must(t, os.RemoveAll(filepath.Join(s.store.data, "catalog.db-ballast"))) // it would not compress

	for name, dir := range map[string]string{"data.zip": s.store.data, "download.zip": j.client.dir} {
		var packed bytes.Buffer
		archive := zip.NewWriter(&packed)
		must(t, archive.AddFS(os.DirFS(dir)))
		must(t, archive.Close())
		must(t, os.WriteFile(filepath.Join(format1Dir, name), packed.Bytes(), 0o600))
	}
	text, err := json.Marshal(secrets)
	must(t, err)
	must(t, os.WriteFile(filepath.Join(format1Dir, "secrets.json"), append(text, '\n'), 0o600))
}
