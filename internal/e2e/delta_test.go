package e2e

import (
	"bytes"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/haul/haul/api/control"
)

// deltaCost runs a put, with stdin unless that is nil, and returns the bytes of both directions together.
func (s *server) deltaCost(c client, stdin []byte, args ...string) (int64, control.File) {
	c.t.Helper()
	p := s.proxy(c.t)
	cmd := c.via(p).command(append([]string{"put", "--json"}, args...)...)
	if stdin != nil {
		cmd.Stdin = bytes.NewReader(stdin)
	}
	report := parseMoved(c.t, startProcess(c.t, cmd).succeeds())
	return p.count(up) + p.count(down), report.File
}

// startBulkServer does without the race detector, under which tens of MiB take too long.
func startBulkServer(t *testing.T) *server {
	t.Helper()
	program, err := plainProgram()
	must(t, err)
	return startServerFrom(t, program)
}

// deltaScatter returns data with 4 KiB overwritten in each of n places.
func deltaScatter(data []byte, n int) []byte {
	edited := slices.Clone(data)
	for i := range n {
		copy(edited[len(data)/n*i+12345:], content(byte(100+i), 4*kib))
	}
	return edited
}

func TestDeltaMovesOnlyWhatChanged(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	c, p, data := s.client(t), s.dial(t), content(1, partSize+mib+7)
	p.store("file", data)
	// Each step builds on the one before. The list of pieces is about 25 KiB, and a piece up to 16.
	for _, step := range []struct {
		what, name string
		edit       func() []byte
		args       []string
		limit      int64
	}{
		{"an insertion at the front", "file", func() []byte { return slices.Concat([]byte("0123456789"), data) }, []string{"file"}, 64 * kib},
		{"a deletion", "file", func() []byte { return slices.Concat(data[:mib], data[mib+100*kib:]) }, []string{"file"}, 64 * kib},
		{"scattered edits", "file", func() []byte { return deltaScatter(data, 5) }, []string{"file"}, 160 * kib},
		{"a stream", "file", func() []byte { return slices.Concat(data[:2*mib], []byte("more"), data[2*mib:]) }, []string{"-", "--name", "file"}, 64 * kib},
		{"another base", "dated", func() []byte { return data[3:] }, []string{"file", "--name", "dated", "--base", "file"}, 64 * kib},
		{"a stream on another base", "piped", func() []byte { return data[3:] }, []string{"-", "--name", "piped", "--base", "dated"}, 512 * kib},
	} {
		data = step.edit()
		c.write("file", data)
		cost, file := s.deltaCost(c, data, step.args...)
		if t.Logf("%s moved %d bytes", step.what, cost); cost > step.limit {
			t.Errorf("%s moved %d bytes, want at most %d", step.what, cost, step.limit)
		}
		assertDescribes(t, file, step.name, data)
		p.assertStored(step.name, data)
	}
	s.assertNoTransfers(t)
}

func TestDeltaOfAnUnchangedFileMovesAndStoresNothing(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	c := s.client(t)
	for name, size := range map[string]int64{"small": 60 * kib, "large": 2*mib + 1} {
		data, mtime := content(1, size), time.Date(2020, 2, 3, 4, 5, 6, 0, time.UTC)
		c.write(name, data)
		c.run("put", name)
		stored := s.aclContents()
		check := func(what string, limit, version int64, args ...string) control.File {
			cost, file := s.deltaCost(c, data, args...)
			if cost > limit || file.Version != version {
				t.Errorf("%s, %s: moved %d bytes and is version %d, want at most %d and version %d", name, what, cost, file.Version, limit, version)
			}
			if now := s.aclContents(); !slices.Equal(now, stored) {
				t.Errorf("%s, %s: storage holds %q, want %q", name, what, now, stored)
			}
			return file
		}
		check("again", 4*kib, 1, name)
		must(t, os.Chtimes(c.path(name), mtime, mtime))
		if file := check("touched", 4*kib, 2, name); !file.MTime.Equal(mtime) {
			t.Errorf("%s has the mtime %v, want %v", name, file.MTime, mtime)
		}
		if name == "large" {
			check("piped", 16*kib, 2, "-", "--name", name)
		}
		if cost, file := s.deltaCost(c, nil, name, "--whole"); cost < size || file.Version != 3 || len(s.aclContents()) != len(stored)+1 {
			t.Errorf("%s, --whole: moved %d bytes and is version %d, want a new copy as version 3", name, cost, file.Version)
		}
	}
	s.assertNoTransfers(t)
}

func TestDeltaResumes(t *testing.T) {
	t.Parallel()
	const added = 3 * mib
	old := content(1, partSize+mib)
	data := slices.Concat(old[:partSize+100*kib], content(2, added), old[partSize+100*kib:])
	for _, victim := range []string{"client", "server"} {
		t.Run(victim, func(t *testing.T) {
			t.Parallel()
			s := startServer(t)
			c, p, watcher := s.client(t), s.proxy(t), s.dial(t)
			watcher.store("file", old)
			c.write("file", data)
			trap := p.freezeAfter(up, 2*mib)
			run := c.via(p).start("put", "file")
			link := trap.await(run)
			durable := int64(len(old) + mib)
			if backend == onS3 {
				durable = partSize
			}
			eventually(t, "a checkpoint", func() bool { return only(t, watcher.call("transfers", nil).Transfers).Done >= durable })
			watcher.hangUp()
			before := p.count(up) + p.count(down)
			if victim == "server" {
				s.crash()
				link.cut()
			} else {
				run.kill()
				link.cut()
				run = c.via(p).start("put", "file")
			}
			run.succeeds()
			if cost, limit := p.count(up)+p.count(down)-before, min(int64(len(data))-durable, added)+128*kib; cost > limit {
				t.Errorf("resuming moved %d bytes, want at most %d", cost, limit)
			}
			if file := s.dial(t).assertStored("file", data); file.Version != 2 {
				t.Errorf("the upload became version %d, want 2", file.Version)
			}
			s.assertNoTransfers(t)
		})
	}
}

func TestDeltaOutlivesItsBase(t *testing.T) {
	t.Parallel()
	s := startBulkServer(t)
	c, admin, old := s.client(t), s.dial(t), content(1, 2*mib)
	c.write("file", slices.Concat([]byte("new"), old))
	// After its refused copy, the stream goes on for longer than the client can hold.
	for source, data := range map[string][]byte{"file": slices.Concat([]byte("new"), old), "-": slices.Concat(old, content(2, 24*mib))} {
		name := "from" + source
		admin.store(name, old)
		p := s.proxy(t)
		trap := p.freezeOnReply(`"pieces"`)
		cmd := c.via(p).command("put", source, "--name", name)
		cmd.Stdin = bytes.NewReader(data)
		run := startProcess(t, cmd)
		link := trap.await(run)
		admin.call("remove", fields{"name": name})
		link.thaw()
		run.succeeds()
		s.restClient(t).assertHolds(name, data)
	}
}

func TestDeltaBuildsOnlyOnWhatTheSenderMayKnow(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	admin, secret := s.restClient(t), content(1, 512*kib)
	edited := slices.Concat([]byte("new"), secret)
	theirs, outside := admin.put("team/theirs", secret), admin.put("private", secret)
	c := s.client(t)
	c.token = admin.aclToken(control.TokenRequest{Prefix: "team/"}, "write").Secret
	c.write("same", secret)
	c.write("edited", edited)

	refusals := func(token, in string, codes map[string]fields) map[string]string {
		p, messages := s.aclDial(t, token), map[string]string{}
		defer p.hangUp()
		tx := p.newTx()
		put := p.reply(p.request("put", fields{"name": in + "loot", "size": len(secret), "tx": tx}))
		for what, ref := range codes {
			for op, with := range map[string]fields{"chunks": {"average": 4096}, "copy": {"tx": tx, "copies": []fields{{"length": len(secret)}}}} {
				with["name"], with["file"] = ref["name"], ref["file"]
				messages[op+" "+what] = p.callFails("forbidden", op, with)
			}
		}
		if put.Result != nil {
			if missing := p.call("put", fields{"transfer": put.Result.Transfer}).Missing; missing.Len() != int64(len(secret)) {
				t.Errorf("refused copies left only %v missing", missing)
			}
		}
		return messages
	}
	messages := refusals(c.token, "team/", map[string]fields{
		"name": {"name": "team/theirs"}, "id": {"file": theirs.ID}, "absent": {"name": "team/absent"},
		"outside": {"name": "private"}, "outside id": {"file": outside.ID},
	})
	for _, op := range []string{"chunks ", "copy "} {
		for _, what := range []string{"name", "id", "outside id"} {
			if messages[op+what] != messages[op+"absent"] {
				t.Errorf("%s%s: %q tells the file from an absent one: %q", op, what, messages[op+what], messages[op+"absent"])
			}
		}
	}
	for _, kind := range []string{"drop", "share"} {
		link := admin.link(control.LinkRequest{Kind: kind, Name: "team/"})
		refusals(aclSecret(link), "", map[string]fields{"name": {"name": "theirs"}, "id": {"file": theirs.ID}})
	}
	s.aclDial(t, c.token).callFails("forbidden", "hashes", fields{"name": "team/theirs"})

	// Even with the very same bytes, it is not told that the server has them.
	for _, args := range [][]string{{"edited", "--name", "team/mine", "--base", "team/theirs"}, {"same", "--name", "team/theirs"}} {
		if cost, _ := s.deltaCost(c, nil, args...); cost < int64(len(secret)) {
			t.Errorf("%q moved only %d bytes", args, cost)
		}
	}
	if cost, _ := s.deltaCost(c, nil, "same", "--name", "team/mine"); cost > 32*kib {
		t.Errorf("building on its own upload moved %d bytes", cost)
	}
	admin.assertHolds("team/mine", secret)
}

func TestDamageFailsAGetAndTheNextPutRepairsIt(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	c, data := s.client(t), content(1, 3*mib)
	c.write("file", data)
	for _, output := range []string{"-", "copy"} {
		before := s.aclContents()
		c.run("put", "file", "--name", "to"+output)
		key := only(t, slices.DeleteFunc(s.aclContents(), func(key string) bool { return slices.Contains(before, key) }))
		flipped := slices.Clone(data)
		flipped[mib+5] ^= 1
		if s.store.bucket != nil {
			s.store.bucket.Put(key, string(flipped))
		} else {
			overwrite(t, key, 0, flipped)
		}
		get := c.start("get", "to"+output, "-o", output)
		get.fails("damaged")
		if output == "-" {
			assertSame(t, []byte(get.stdout.String()), data[:mib])
		} else if slices.Contains(c.entries(), output) {
			t.Error("a damaged file was published")
		}
		c.run("put", "file", "--name", "to"+output)
		assertSame(t, []byte(c.run("get", "to"+output, "-o", "-")), data)
	}
}
