package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/haul/haul/internal/testenv"
)

const fullMessage = "no space|is full|room"

// A smallDisk is a tmpfs in a mount namespace of its own, which ends with the test.
type smallDisk struct {
	t *testing.T
	// program runs haul in the namespace, where the disk is dir. The test itself finds it at outside.
	program, dir, outside string
}

func newSmallDisk(t *testing.T, size int64) smallDisk {
	t.Helper()
	d := smallDisk{t: t, program: filepath.Join(t.TempDir(), "haul"), dir: t.TempDir()}
	nsenter := testenv.Program(t, "nsenter")
	holder := exec.Command(testenv.Program(t, "unshare"), "-rm", "sh", "-c",
		`mount -t tmpfs -o "size=$0" tmpfs "$1" && echo mounted && exec cat`, fmt.Sprint(size), d.dir)
	var complaint output
	holder.Stderr = &complaint
	hold, err := holder.StdinPipe()
	must(t, err)
	ready, err := holder.StdoutPipe()
	must(t, err)
	must(t, holder.Start())
	release := func() { _, _ = hold.Close(), holder.Wait() }
	if !bufio.NewScanner(ready).Scan() {
		release()
		testenv.Skip(t, fmt.Sprintf("needs to mount a tmpfs in a namespace: %q", complaint.String()))
	}
	t.Cleanup(release)
	d.outside = fmt.Sprintf("/proc/%d/root%s", holder.Process.Pid, d.dir)

	program, err := plainProgram()
	must(t, err)
	// A shell writes the script: a file that this process had open for writing could be busy when it is run.
	script := fmt.Sprintf("#!/bin/sh\nexec '%s' -t %d -U -m --preserve-credentials '%s' \"$@\"\n", nsenter, holder.Process.Pid, program)
	must(t, exec.Command("sh", "-c", `printf %s "$0" >"$1" && chmod +x "$1"`, script, d.program).Run())
	return d
}

// fill takes all the room that is left, as another program might.
func (d smallDisk) fill() {
	d.t.Helper()
	f, err := os.OpenFile(filepath.Join(d.outside, "filler"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	must(d.t, err)
	defer f.Close()
	for block := make([]byte, mib); err == nil; {
		_, err = f.Write(block)
	}
	if !errors.Is(err, syscall.ENOSPC) {
		d.t.Fatal(err)
	}
}

func (d smallDisk) makeRoom() { must(d.t, os.Remove(filepath.Join(d.outside, "filler"))) }

// serve starts a server on the disk, with the files "kept" and "spare". Its clients are outside.
func (d smallDisk) serve(kept []byte) (*server, client) {
	d.t.Helper()
	s := startServerOn(d.t, d.program, store{data: d.dir}, "--min-free", "1")
	p := s.dial(d.t)
	p.store("kept", kept)
	p.store("spare", kept)
	p.hangUp()
	eventually(d.t, "the ballast", func() bool {
		info, err := os.Stat(filepath.Join(d.outside, "catalog.db-ballast"))
		return err == nil && info.Size() >= 4*mib
	})
	c := s.client(d.t)
	c.program, _ = plainProgram() // it has been built
	return s, c
}

func (j *job) awaitAtLeast(done int64) {
	j.t.Helper()
	p := j.server.dial(j.t)
	defer p.hangUp()
	eventually(j.t, "a checkpoint", func() bool { return only(j.t, p.call("transfers", nil).Transfers).Done >= done })
}

func TestDiskFullDuringAnUpload(t *testing.T) {
	t.Parallel()
	d, kept := newSmallDisk(t, 40*mib), content(1, mib+1)
	s, c := d.serve(kept)
	j := newJob(t, s, way{up, "pull"}, "file", content(2, 12*mib))
	j.client.program = c.program
	run, link := j.startUntil(2*mib + 300*kib)
	j.awaitAtLeast(2 * mib)
	d.fill()
	link.thaw()
	run.fails(fullMessage)
	j.assertInvisible()
	assertSame(t, []byte(c.run("get", "kept", "-o", "-")), kept)
	j.start().fails(fullMessage)

	s.crash()
	s.assertSound(t) // which hashes each block that is marked
	missing := only(t, c.transfers()).Missing
	if missing.Empty() || missing.First().Start < 2*mib {
		t.Errorf("%v is missing, want some of what follows the first 2 MiB", missing)
	}
	d.makeRoom()
	j.proxy = s.proxy(t)
	j.assertDone(j.start())
	assertSentOnly(t, j.proxy, up, missing)
}

func TestDiskFilledByAnotherProgramStillServes(t *testing.T) {
	t.Parallel()
	for name, restart := range map[string]func(*server, smallDisk){
		"running": func(_ *server, d smallDisk) { d.fill() },
		"killed": func(s *server, d smallDisk) {
			d.fill()
			s.crash()
		},
		// An orderly stop deletes SQLite's log and index, so the next start needs room for them.
		"stopped": func(s *server, d smallDisk) {
			s.signal(syscall.SIGTERM)
			s.succeeds()
			d.fill()
			s.start()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d, kept := newSmallDisk(t, 24*mib), content(3, mib+1)
			s, c := d.serve(kept)
			restart(s, d)
			c.run("get", "kept")
			c.assertHolds("kept", kept)
			s.restClient(t).assertHolds("kept", kept)
			c.write("new", content(4, 6*mib))
			c.start("put", "new").fails(fullMessage)
			c.run("rm", "spare")
			s.assertSound(t)
			d.makeRoom()
			c.run("put", "new")
			s.assertSound(t)
		})
	}
}

func TestDiskFullDuringADownload(t *testing.T) {
	t.Parallel()
	d := newSmallDisk(t, 8*mib)
	j := newJob(t, aclStartPlain(t), way{down, "pull"}, "file", content(5, 6*mib))
	j.client.program = d.program
	target := filepath.Join(d.dir, j.name)
	run, link := j.startUntil(2*mib+300*kib, "-o", target)
	j.awaitAtLeast(2 * mib)
	d.fill()
	link.thaw()
	run.fails("file: no space")
	j.start("-o", target).fails("file: no space")
	if _, err := os.Stat(filepath.Join(d.outside, j.name)); err == nil {
		t.Error("the file is visible before it is whole")
	}
	missing := only(t, j.client.transfers()).Missing
	part, err := filepath.Glob(filepath.Join(d.outside, ".haul-*.part"))
	must(t, err)
	held, err := os.ReadFile(only(t, part))
	must(t, err)
	done := missing.First().Start
	if missing.Count() != 1 || done < 2*mib || done > int64(len(held)) {
		t.Fatalf("%v is missing, and the partial download has %d bytes", missing, len(held))
	}
	assertSame(t, held[:done], j.data[:done])

	d.makeRoom()
	j.proxy, j.client.dir = j.server.proxy(t), d.outside
	j.assertDone(j.start("-o", target))
	assertSentOnly(t, j.proxy, down, missing)
}
