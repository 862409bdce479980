package e2e

import (
	"encoding/json"
	"os"
	"slices"
	"testing"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
)

func TestPutOfAnUnchangedFileRepairsItsContent(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	c, p, data, bucket := s.client(t), s.dial(t), content(1, mib+10), s.store.bucket
	c.write("file", data)
	// put returns where the content went, or "" if none was uploaded.
	put := func() string {
		before := s.aclContents()
		c.run("put", "file")
		p.assertStored("file", data)
		return append(slices.DeleteFunc(s.aclContents(), func(key string) bool { return slices.Contains(before, key) }), "")[0]
	}
	key := put()
	if put() != "" {
		t.Fatal("a sound file was uploaded again")
	}

	if bucket != nil {
		bucket.Delete(key)
	} else {
		must(t, os.Remove(key))
	}
	key = put()

	damaged := slices.Concat([]byte{^data[0]}, data[1:])
	if bucket != nil {
		bucket.Put(key, string(damaged))
	} else {
		overwrite(t, key, 0, damaged)
	}
	var reply struct{ Result control.VerifyResult }
	must(t, json.Unmarshal(p.await("the reply", aclIsReply(p.request("verify", fields{"name": "file", "count": 2}))).payload, &reply))
	assertRanges(t, "damaged", reply.Result.Damaged, ranges.Span(0, mib))
	put()
}

func TestDiskPutOfAnUnchangedFolderRepairsWhatIsKnownToBeDamaged(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	c, p, data := s.client(t), s.dial(t), content(1, 1000)
	must(t, os.Mkdir(c.path("dir"), 0o700))
	c.write("dir/file", data)
	c.run("put", "dir")
	overwrite(t, s.aclContents()[0], 0, []byte{^data[0]})
	p.await("the reply", aclIsReply(p.request("verify", fields{"name": "dir/file"})))
	c.run("put", "dir")
	p.assertStored("dir/file", data)
}
