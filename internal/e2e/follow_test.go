package e2e

import (
	"bytes"
	"os"
	"slices"
	"testing"
)

// A followScene is a stream that has sent its first blocks, with a follower to a file and one to stdout.
type followScene struct {
	server                *server
	client                client
	producer              *os.File
	put, toFile, toStdout *process
}

func newFollowScene(t *testing.T, first []byte) followScene {
	t.Helper()
	s := startServer(t)
	scene := followScene{server: s, client: s.client(t)}
	s.restClient(t).put("live", []byte("the version before"))
	stdin, producer, err := os.Pipe()
	must(t, err)
	t.Cleanup(func() { _ = producer.Close() })
	cmd := scene.client.command("put", "-", "--name", "live")
	cmd.Stdin = stdin
	scene.put, scene.producer = startProcess(t, cmd), producer
	must(t, stdin.Close())
	_, err = producer.Write(first) // the client reads only once its transfer exists
	must(t, err)

	follow := func(output string) *process {
		p := s.proxy(t)
		run := scene.client.via(p).start("get", "live", "--follow", "-o", output)
		eventually(t, "the follower to find the upload", func() bool {
			return slices.ContainsFunc(p.frames(down, utf8Data), func(f tapped) bool { return bytes.Contains(f.payload, []byte(`"upload":`)) })
		})
		if backend == onDisk { // S3 cannot read an unfinished upload
			eventually(t, "the first blocks", func() bool { return p.count(down) > 2*mib })
		}
		return run
	}
	scene.toFile, scene.toStdout = follow("copy"), follow("-")
	if backend == onDisk {
		eventually(t, "the first blocks on stdout", func() bool { return len(scene.toStdout.stdout.String()) == 2*mib })
	}
	if slices.Contains(scene.client.entries(), "copy") {
		t.Error("the copy is visible before it is whole")
	}
	return scene
}

func TestFollowEndsWithItsUpload(t *testing.T) {
	t.Parallel()
	data := content(1, 4*mib+5)
	scene := newFollowScene(t, data[:2*mib+9])
	_, err := scene.producer.Write(data[2*mib+9:])
	must(t, err)
	must(t, scene.producer.Close())
	scene.put.succeeds()
	assertSame(t, []byte(scene.toStdout.succeeds()), data)
	scene.toFile.succeeds()
	scene.client.assertHolds("copy", data)
	scene.server.assertNoTransfers(t)
	assertSame(t, []byte(scene.client.run("get", "live", "--follow", "-o", "-")), data)
}

func TestFollowFailsWithItsUpload(t *testing.T) {
	t.Parallel()
	scene := newFollowScene(t, content(1, 2*mib+9))
	scene.server.dial(t).call("abort", fields{"transfer": only(t, scene.client.transfers()).ID})
	scene.toStdout.fails("aborted")
	scene.toFile.fails("aborted")
	if left := scene.client.entries(); len(left) > 0 {
		t.Errorf("the follower left %q", left)
	}
}
