package client_test

import (
	"bytes"
	"context"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
)

func TestRanges(t *testing.T) {
	r := newRig(t)
	const size = 2*mib + 10
	data := noise[:size]
	r.store("a", data)
	for _, c := range []struct {
		part  ranges.Range
		want  []byte
		moved int64
	}{
		{ranges.Range{End: 1}, data[:1], mib},
		{ranges.Range{Start: mib - 1, End: mib + 1}, data[mib-1 : mib+1], 2 * mib},
		{ranges.Range{Start: mib, End: 2 * mib}, data[mib : 2*mib], mib},
		{ranges.Range{Start: size - 1, End: math.MaxInt64}, data[size-1:], 10},
		{ranges.Range{Start: -4}, data[size-4:], 10},
		{ranges.Range{Start: math.MinInt64}, data, size},
	} {
		var got bytes.Buffer
		result, err := r.Get(t.Context(), named("a"), &got, client.GetOptions{Range: &c.part})
		if err != nil || !bytes.Equal(got.Bytes(), c.want) || result.Transferred != c.moved {
			t.Errorf("%v: got %d bytes by moving %d, %v", c.part, got.Len(), result.Transferred, err)
		}
		path := filepath.Join(t.TempDir(), "part")
		_, err = r.GetFile(t.Context(), named("a"), path, client.GetOptions{Range: &c.part, Push: true})
		must(t, err)
		wantOnly(t, path, c.want)
	}
	for _, part := range []ranges.Range{{Start: 5, End: 5}, {Start: size, End: size + 1}} {
		_, err := r.GetFile(t.Context(), named("a"), filepath.Join(t.TempDir(), "part"), client.GetOptions{Range: &part})
		wantCode(t, err, control.CodeInvalidRange)
	}
}

// interrupt leaves a download of "a" that has moved 2 MiB or a chunk more. It returns the destination.
func (r *rig) interrupt(part *ranges.Range) string {
	r.t.Helper()
	path := filepath.Join(r.t.TempDir(), "copy")
	ctx, progress := stopAt(r.t, 2*mib)
	_, err := r.GetFile(ctx, named("a"), path, client.GetOptions{Range: part, Progress: progress})
	wantIs(r.t, err, context.Canceled)
	_, err = os.Stat(path)
	wantIs(r.t, err, fs.ErrNotExist)
	return path
}

func beside(path, suffix string) string { return filepath.Join(filepath.Dir(path), ".haul-*"+suffix) }

func TestGetFileResumes(t *testing.T) {
	data := noise[:3*mib]
	other := slices.Clone(data[:2*mib+7])
	other[mib]++
	part := &ranges.Range{Start: 100, End: 2*mib + 1}
	state := func(text string) func(*rig, string) {
		return func(r *rig, path string) {
			must(r.t, os.WriteFile(only(r.t, beside(path, ".state")), []byte(text), 0o600))
		}
	}
	damage := func(r *rig, path string) { flip(r.t, beside(path, ".part"), mib) }
	replace := func(r *rig, _ string) { r.store("a", other) }
	for name, c := range map[string]struct {
		part      *ranges.Range
		meanwhile func(*rig, string)
		want      []byte
		most      int64
	}{
		"as left":            {nil, func(*rig, string) {}, data, mib},
		"damaged":            {nil, damage, data, 2 * mib},
		"torn state":         {nil, state(`{"version":1,"ha`), data, mib},
		"boastful state":     {nil, state(`{"version":1,"have":[[0,99999999]]}`), data, mib},
		"new version":        {nil, replace, other, mib + 7},
		"range as left":      {part, func(*rig, string) {}, data[100 : 2*mib+1], 2 * mib}, // its first block cannot be verified from disk
		"range, damaged":     {part, damage, data[100 : 2*mib+1], 3 * mib},
		"range, new version": {part, replace, other[100 : 2*mib+1], 2*mib + 7},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.store("a", data)
			path := r.interrupt(c.part)
			c.meanwhile(r, path)
			result, err := r.GetFile(t.Context(), named("a"), path, client.GetOptions{Range: c.part})
			if err != nil || result.Transferred > c.most {
				t.Errorf("moved %d bytes, %v; want at most %d", result.Transferred, err, c.most)
			}
			wantOnly(t, path, c.want)
			if left := r.transfers(); len(left) > 0 {
				t.Errorf("left over: %+v", left)
			}
		})
	}
}

func TestUnfinishedDownloadIsATransfer(t *testing.T) {
	r := newRig(t)
	r.store("a", noise[:3*mib])
	path := r.interrupt(nil)
	r.interrupt(nil)
	left := r.transfers()
	if len(left) != 2 || left[0].Direction != control.Download || left[0].Name != "a" {
		t.Fatalf("got %+v", left)
	}
	must(t, r.Abort(t.Context(), left[1].ID))
	wantCode(t, r.Abort(t.Context(), left[1].ID), control.CodeNotFound)

	r.store("a", []byte("newer"))
	_, err := r.GetFile(t.Context(), client.Ref{Transfer: left[0].ID}, path, client.GetOptions{})
	must(t, err)
	wantOnly(t, path, noise[:3*mib])
}

func TestStateOfANewerVersionIsLeftAlone(t *testing.T) {
	r := newRig(t)
	r.store("a", noise[:3*mib])
	path := r.interrupt(nil)
	const newer = `{"version":2,"have":"in another form"}`
	state := only(t, beside(path, ".state"))
	must(t, os.WriteFile(state, []byte(newer), 0o600))
	if _, err := r.GetFile(t.Context(), named("a"), path, client.GetOptions{}); err == nil || !strings.Contains(err.Error(), "newer Haul") {
		t.Errorf("got %v", err)
	}
	text, _ := os.ReadFile(state)
	kept, _ := os.ReadFile(only(t, beside(path, ".part")))
	if string(text) != newer || !bytes.HasPrefix(kept, noise[:2*mib]) {
		t.Errorf("left %q and %d bytes", text, len(kept))
	}
}

func TestExistingDestination(t *testing.T) {
	r := newRig(t)
	r.store("a", []byte("abcdef"))
	for want, part := range map[string]*ranges.Range{"abcdef": nil, "bcd": {Start: 1, End: 4}} {
		for _, old := range []string{"", strings.ToUpper(want)} {
			path := tempFile(t, []byte(old))
			_, err := r.GetFile(t.Context(), named("a"), path, client.GetOptions{Range: part})
			wantIs(t, err, fs.ErrExist)
			wantOnly(t, path, []byte(old))
			_, err = r.GetFile(t.Context(), named("a"), path, client.GetOptions{Range: part, Force: true})
			must(t, err)
			if result, err := r.GetFile(t.Context(), named("a"), path, client.GetOptions{Range: part}); err != nil || !result.Unchanged {
				t.Errorf("the second time: %+v, %v", result, err)
			}
			wantOnly(t, path, []byte(want))
		}
	}
}

func TestGetSurvivesCutsAndMovesNothingTwice(t *testing.T) {
	r := newRig(t)
	data := noise[:4*mib+1]
	r.store("a", data)
	r.cutAfter(mib/2, 2*mib, 3*mib)
	var got bytes.Buffer
	result, err := r.Get(t.Context(), named("a"), &got, client.GetOptions{Push: true})
	if err != nil || !bytes.Equal(got.Bytes(), data) || result.Transferred != int64(len(data)) {
		t.Errorf("got %d bytes by moving %d, %v", got.Len(), result.Transferred, err)
	}
}

func TestWritersErrorIsNotRetried(t *testing.T) {
	r := newRig(t)
	r.store("a", noise[:2*mib])
	writes := 0
	_, err := r.Get(t.Context(), named("a"), writerFunc(func([]byte) (int, error) {
		writes++
		return 0, camp.ErrClosed
	}), client.GetOptions{})
	wantIs(t, err, camp.ErrClosed)
	if writes != 1 {
		t.Errorf("got %d writes", writes)
	}
}

func TestDamagedFileYieldsNoBadByte(t *testing.T) {
	r := newRig(t)
	data := noise[:4*mib]
	r.store("a", data)
	r.damage(2*mib + 5)

	var got bytes.Buffer
	_, err := r.Get(t.Context(), named("a"), &got, client.GetOptions{})
	wantCode(t, err, control.CodeDamaged)
	if !bytes.Equal(got.Bytes(), data[:2*mib]) {
		t.Errorf("Get wrote %d bytes", got.Len())
	}

	path := filepath.Join(t.TempDir(), "copy")
	_, err = r.GetFile(t.Context(), named("a"), path, client.GetOptions{})
	wantCode(t, err, control.CodeDamaged)
	_, err = os.Stat(path)
	wantIs(t, err, fs.ErrNotExist)
}
