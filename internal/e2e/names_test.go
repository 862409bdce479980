package e2e

import (
	"encoding/hex"
	"encoding/json"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/testenv"
)

type nameCase struct {
	Name, Beside, Result string
	NameHex              string `json:"name_hex"`
}

// nameChecks are chosen by how a case's result begins.
var nameChecks = map[string]func(*testing.T, *server, nameCase){
	"kept exactly":        checkKept,
	"stored as typed":     checkComposedSpelling,
	"two different files": checkLetterCase,
	"stored as anonymous": checkAnonymous,
	"refused":             checkRefused,
	"a Latin-1 name":      checkLatin1,
}

func TestNames(t *testing.T) {
	t.Parallel()
	data, err := os.ReadFile("../names/testdata/names.json")
	must(t, err)
	var cases []nameCase
	must(t, json.Unmarshal(data, &cases))
	for _, c := range cases {
		t.Run(c.NameHex+c.Name[:min(len(c.Name), 40)], func(t *testing.T) {
			t.Parallel()
			for start, check := range nameChecks {
				if strings.HasPrefix(c.Result, start) {
					check(t, startServer(t), c)
					return
				}
			}
			t.Fatalf("no check for the result %q", c.Result)
		})
	}
}

func checkKept(t *testing.T, s *server, c nameCase) {
	sender, receiver, p := s.client(t), s.client(t), s.dial(t)
	data, base := content(1, 100), path.Base(c.Name)
	sender.write(base, data)
	args := []string{"put", "--json"}
	if base != c.Name {
		args = append(args, "--name", c.Name)
	}
	assertDescribes(t, parseMoved(t, sender.run(append(args, "--", base)...)).File, c.Name, data)
	p.assertStored(c.Name, data)

	data = content(2, 100)
	assertDescribes(t, p.store(c.Name, data), c.Name, data)
	assertDescribes(t, only(t, jsonLines[control.File](t, receiver.run("ls", "--json"))), c.Name, data)
	receiver.run("get", "--", c.Name)
	receiver.assertHolds(base, data)
	receiver.run("rm", "--", c.Name)
	p.assertAbsent(c.Name)
}

func checkComposedSpelling(t *testing.T, s *server, c nameCase) {
	cli, composed := s.client(t), norm.NFC.String(c.Name)
	if composed == c.Name {
		t.Fatal("the case's name is composed already")
	}
	stat := func(name string) control.File {
		return only(t, jsonLines[control.File](t, cli.run("stat", name, "--json")))
	}
	first, second := content(1, 100), content(2, 100)
	cli.write(c.Name, first)
	cli.run("put", c.Name)
	assertDescribes(t, stat(composed), c.Name, first)
	assertSame(t, []byte(cli.run("get", composed, "-o", "-")), first)

	s.dial(t).store(composed, second)
	assertDescribes(t, stat(composed), composed, second)
	assertDescribes(t, stat(c.Name), c.Name, first)
}

func checkLetterCase(t *testing.T, s *server, c nameCase) {
	cli, p := s.client(t), s.dial(t)
	first, second := content(1, 100), content(2, 100)
	p.store(c.Name, first)
	p.store(c.Beside, second)
	p.assertStored(c.Name, first)
	p.assertStored(c.Beside, second)

	cli.run("get", c.Name)
	// A hard link makes both spellings one file, as a case-blind disk does.
	if err := os.Link(cli.path(c.Name), cli.path(c.Beside)); !os.IsExist(err) {
		must(t, err)
	}
	cli.start("get", c.Beside).fails(c.Beside)
	cli.assertHolds(c.Name, first)
}

func checkAnonymous(t *testing.T, s *server, c nameCase) {
	p, data := s.dial(t), content(1, 100)
	assertDescribes(t, p.store(c.Name, data), "anonymous", data)
	p.assertStored("anonymous", data)

	data = content(2, 100)
	tx, _ := p.beginPut(c.Name, "key", 100, push)
	p.sendChunks(tx, data, 0, 100)
	p.send(finishFrame(tx))
	assertDescribes(t, p.call("commit", fields{"tx": tx, "blake3": digest(data)}).File, "anonymous", data)
}

func checkRefused(t *testing.T, s *server, c nameCase) {
	want := "name"
	switch {
	case strings.Contains(c.Result, "control character"):
		want = "U+000A"
	case strings.Contains(c.Result, "limit"):
		want = "1,024"
	}
	cli, p := s.client(t), s.dial(t)
	cli.write("source", content(1, 100))
	put := cli.start("put", "source", "--name", c.Name)
	if put.wait() == 0 {
		t.Error("haul put took the name")
	}
	for door, explanation := range map[string]string{
		"haul put": put.stderr.String(),
		"put":      p.callFails("invalid_name", "put", fields{"name": c.Name, "size": 1, "tx": p.newTx()}),
		"TX_START": p.sendRefused("invalid_name", startFrame(p.newTx(), c.Name, 1, push)).Error.Message,
	} {
		if !strings.Contains(explanation, want) {
			t.Errorf("%s says %q, which lacks %q", door, explanation, want)
		}
	}
	if files := p.call("list", nil).Files; len(files) > 0 {
		t.Errorf("the server stored %+v", files)
	}
	s.assertNoTransfers(t)
}

func checkLatin1(t *testing.T, s *server, c nameCase) {
	local, err := hex.DecodeString(c.NameHex)
	must(t, err)
	cli, data := s.client(t), content(1, 100)
	if err := os.WriteFile(cli.path(string(local)), data, 0o600); err != nil {
		testenv.Skip(t, "needs a disk that takes names that are not UTF-8: "+err.Error())
	}
	put := cli.start("put", string(local), "--json")
	name := parseMoved(t, put.succeeds()).Name
	if strings.ContainsRune(name, utf8.RuneError) || !strings.Contains(put.stderr.String(), name) {
		t.Errorf("the file was stored as %q, with the message %q", name, put.stderr.String())
	}
	s.dial(t).assertStored(name, data)
}

func TestClientRefusesAClimbingNameFromAServer(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	p := s.dial(t)
	p.store("aa/bb/escaped", content(1, 100))
	get, _ := p.beginGet(fields{"name": "aa/bb/escaped"})
	p.hangUp()

	proxy := s.proxy(t)
	proxy.rewrite("aa/bb/escaped", "../../escaped")
	c := s.client(t).via(proxy)
	top := c.dir
	c.dir = filepath.Join(top, "one", "two")
	must(t, os.MkdirAll(c.dir, 0o700))
	c.start("get", "--transfer", get.Transfer).fails("name")
	if _, err := os.Stat(filepath.Join(top, "escaped")); err == nil || len(c.entries()) > 0 {
		t.Errorf("the client wrote a file; its folder holds %q", c.entries())
	}
}

func TestAnyLegalLocalNameCanBeDownloaded(t *testing.T) {
	t.Parallel()
	j := newJob(t, startServer(t), way{down, "pull"}, "file", content(1, 4*mib))
	j.interrupt(mib + 300*kib)
	c, p := j.server.client(t), j.server.dial(t)

	// The names of another download's temporary files are legal too.
	names := append(j.client.entries(), strings.Repeat("x", 255), strings.Repeat("写", 85), "other", "other.part", " ", `a\b`, "a*?[", "~")
	for i, name := range names {
		p.store(name, content(byte(i), 100*kib))
		c.run("get", name)
	}
	for i, name := range names {
		c.assertHolds(name, content(byte(i), 100*kib))
	}
	if slices.Sort(names); !slices.Equal(c.entries(), names) {
		t.Errorf("the folder holds %q, want %q", c.entries(), names)
	}
}
