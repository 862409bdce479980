package e2e

import (
	"fmt"
	"slices"
	"testing"

	"github.com/haul/haul/api/control"
)

func (c client) assertVersions(want ...int64) {
	c.t.Helper()
	var got []int64
	for _, f := range jsonLines[control.File](c.t, c.run("ls", "--versions", "--json")) {
		got = append(got, f.Version)
	}
	if !slices.Equal(got, want) {
		c.t.Errorf("the versions are %v, want %v", got, want)
	}
}

func TestVersionsAreKeptUntilACommitPrunesThem(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	c, admin := s.client(t), s.restClient(t)
	for version := 1; version <= 3; version++ {
		admin.put("file", fmt.Append(nil, "version ", version))
	}
	c.assertVersions(1, 2, 3)
	assertSame(t, []byte(c.run("get", "file", "--version", "2", "-o", "-")), []byte("version 2"))

	data := content(1, mib)
	c.write("file", data)
	writer := c
	writer.token = admin.aclToken(control.TokenRequest{}, "read", "write").Secret
	writer.start("put", "file", "--keep", "2").fails("delete")

	p := s.proxy(t)
	trap := p.freezeAfter(up, mib/2)
	run := c.via(p).start("put", "file", "--keep", "2")
	link := trap.await(run)
	c.assertVersions(1, 2, 3)
	link.thaw()
	run.succeeds()
	c.assertVersions(3, 4)
	c.start("get", "file", "--version", "2", "-o", "-").fails("version")

	c.run("put", "file", "--keep", "1") // unchanged
	c.assertVersions(4)
	admin.assertHolds("file", data)
}
