package e2e

import (
	"encoding/binary"
	"encoding/hex"
	"slices"
	"testing"

	"lukechampine.com/blake3/guts"
)

// foldFour returns the digest of a file from the values of its four blocks.
func foldFour(t *testing.T, hashes []string) string {
	t.Helper()
	if len(hashes) != 4 {
		t.Fatalf("got the values %q, want four", hashes)
	}
	var values [4][8]uint32
	for i, hash := range hashes {
		raw, err := hex.DecodeString(hash)
		must(t, err)
		_, err = binary.Decode(raw, binary.LittleEndian, &values[i])
		must(t, err)
	}
	parent := func(left, right [8]uint32, flags uint32) [8]uint32 {
		return guts.ChainingValue(guts.ParentNode(left, right, &guts.IV, flags))
	}
	root := parent(parent(values[0], values[1], 0), parent(values[2], values[3], 0), guts.FlagRoot)
	raw, err := binary.Append(nil, binary.LittleEndian, root)
	must(t, err)
	return hex.EncodeToString(raw)
}

func TestHashesFoldIntoTheDigest(t *testing.T) {
	t.Parallel()
	_, p, data := serveFile(t)
	id := p.call("stat", fields{"name": "file"}).File.ID
	first := p.call("hashes", fields{"file": id, "first": 0, "count": 3})
	rest := p.call("hashes", fields{"file": id, "first": 3, "count": 100})
	if got := foldFour(t, slices.Concat(first.Hashes, rest.Hashes)); got != digest(data) || first.Total != 4 {
		t.Errorf("%d values fold into %s, want 4 and %s", first.Total, got, digest(data))
	}

	for _, size := range []int64{1, mib} {
		file := p.store("short", data[:size])
		if got := only(t, p.call("hashes", fields{"file": file.ID, "count": 1}).Hashes); got != digest(data[:size]) {
			t.Errorf("a file of %d bytes has the value %s, want its digest", size, got)
		}
	}
}

func TestHashesOfAnUnfinishedUpload(t *testing.T) {
	t.Parallel()
	h := startHalfPut(t, startServer(t))
	got := h.peer.call("hashes", fields{"transfer": h.transfer, "count": 100}).Hashes
	want := h.peer.call("hashes", fields{"file": h.peer.store("whole", h.data).ID, "count": 100}).Hashes
	clear(want[h.half/mib:])
	if want[0] == "" || !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// list returns the names under a prefix, asking for two at a time.
func (p *peer) list(prefix string) []string {
	p.t.Helper()
	var names []string
	for cursor := ""; ; {
		page := p.call("list", fields{"prefix": prefix, "cursor": cursor, "limit": 2})
		if len(page.Files) > 2 || len(names) > 100 {
			p.t.Fatalf("after %q came a page of %d files", names, len(page.Files))
		}
		for _, file := range page.Files {
			names = append(names, file.Name)
		}
		if cursor = page.Cursor; cursor == "" {
			return names
		}
	}
}

func TestListPagesByPrefix(t *testing.T) {
	t.Parallel()
	p := startServer(t).dial(t)
	for _, name := range []string{"b", "a/3", "a/1", "a_1", "a%1", "A/1", "a/2", "a/1", "a/é"} {
		p.store(name, []byte(name))
	}
	for prefix, want := range map[string][]string{
		"":   {"A/1", "a%1", "a/1", "a/2", "a/3", "a/é", "a_1", "b"},
		"a/": {"a/1", "a/2", "a/3", "a/é"},
		"a_": {"a_1"},
		"a%": {"a%1"},
		"c":  nil,
	} {
		if got := p.list(prefix); !slices.Equal(got, want) {
			t.Errorf("under %q got %q, want %q", prefix, got, want)
		}
	}
}

func TestNameMeansItsNewestVersionUntilRemoved(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	p := s.dial(t)
	p.store("file", []byte("first"))
	newest := p.store("file", []byte("second"))
	p.store("file2", []byte("neighbour"))
	got := p.call("stat", fields{"name": "file"}).File
	if assertDescribes(t, got, "file", []byte("second")); got.Version != 2 || got.ID != newest.ID {
		t.Errorf("stat gave %+v, want version 2, %s", got, newest.ID)
	}

	p.call("remove", fields{"name": "file"})
	s.crash()
	p = s.dial(t)
	p.assertAbsent("file")
	p.callFails("not_found", "get", fields{"file": newest.ID})
	p.assertStored("file2", []byte("neighbour"))
}

func TestTransfersArePaged(t *testing.T) {
	t.Parallel()
	_, p, _ := serveFile(t)
	var want, got []string
	for _, key := range []string{"a", "b", "c"} {
		_, put := p.beginPut("upload", key, 5*mib, pull)
		want = append(want, put.Transfer)
	}
	first := p.call("transfers", fields{"limit": 2})
	second := p.call("transfers", fields{"limit": 2, "cursor": first.Cursor})
	for _, transfer := range slices.Concat(first.Transfers, second.Transfers) {
		got = append(got, transfer.ID)
	}
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) || len(first.Transfers) != 2 || second.Cursor != "" {
		t.Errorf("got %q, then the cursor %q; want %q and none", got, second.Cursor, want)
	}
}

func TestReplyRepeatsAnyID(t *testing.T) {
	t.Parallel()
	p := startServer(t).dial(t)
	for _, id := range []string{`0`, `"text"`, `18446744073709551617`} {
		p.send(frame{kind: utf8Data, payload: []byte(`{"id":` + id + `,"op":"whoami","from_a_later_version":true}`)})
		m := p.awaitMessage("the reply to "+id, utf8Data, func(m message) bool { return string(m.ID) == id })
		if m.Result == nil || !slices.Contains(m.Result.Scopes, "admin") {
			t.Errorf("got %+v and the error %v, want the admin scope", m.Result, m.Error)
		}
	}
}
