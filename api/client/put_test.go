package client_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"slices"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
)

func TestPutFileOfTheSameContentStoresNothing(t *testing.T) {
	r := newRig(t)
	for _, size := range []int{10, mib + 1} {
		source := tempFile(t, noise[:size])
		first, err := r.PutFile(t.Context(), source, "a", client.PutOptions{})
		must(t, err)
		again, err := r.PutFile(t.Context(), source, "a", client.PutOptions{})
		if err != nil || !again.Unchanged || again.File.ID != first.File.ID || again.Transferred > 10 {
			t.Errorf("size %d: got %+v, %v", size, again, err)
		}
		must(t, os.WriteFile(source, noise[1:][:size], 0o600))
		must(t, os.Chtimes(source, time.Time{}, first.File.MTime))
		if other, err := r.PutFile(t.Context(), source, "a", client.PutOptions{}); err != nil || other.Unchanged {
			t.Errorf("size %d, other content under the same mtime: got %+v, %v", size, other, err)
		}
		r.wantStored("a", noise[1:][:size])
	}
	if left := r.transfers(); len(left) > 0 {
		t.Errorf("left over: %+v", left)
	}
}

func TestPutFileResumes(t *testing.T) {
	r := newRig(t)
	data := slices.Clone(noise[:6*mib])
	source := tempFile(t, data)
	ctx, progress := stopAt(t, 4*mib)
	_, err := r.PutFile(ctx, source, "a", client.PutOptions{Progress: progress})
	wantIs(t, err, context.Canceled)
	var done int64
	for done < 3*mib { // each look is a round trip
		done = r.transfers()[0].Done
	}

	data[mib+1]++
	must(t, os.WriteFile(source, data, 0o600))
	result, err := r.PutFile(t.Context(), source, "a", client.PutOptions{Push: true})
	if want := 6*mib - done + mib; err != nil || result.Transferred > want {
		t.Errorf("sent %d bytes, %v; want the missing ones and one block, %d", result.Transferred, err, want)
	}
	r.wantStored("a", data)
}

func TestSourceThatChangesIsNotPublished(t *testing.T) {
	r := newRig(t)
	for _, size := range []int{mib, 3 * mib} {
		source := tempFile(t, noise[:2*mib])
		var once sync.Once
		_, err := r.PutFile(t.Context(), source, "a", client.PutOptions{Progress: func(client.Progress) {
			once.Do(func() { must(t, os.Truncate(source, int64(size))) })
		}})
		wantIs(t, err, client.ErrSourceChanged)
	}
	_, err := r.Stat(t.Context(), named("a"))
	wantCode(t, err, control.CodeNotFound)
}

func TestPutSurvivesCuts(t *testing.T) {
	r := newRig(t)
	data := noise[:5*mib+3]
	r.cutAfter(500, mib, 3*mib, 5*mib)
	if f := r.store("a", data); f.Version != 1 {
		t.Errorf("got %+v", f)
	}
	r.wantStored("a", data)
}

func TestFailedPutKeepsNothing(t *testing.T) {
	r := newRig(t)
	// The last two are what reading from another transfer can give.
	for _, failure := range []error{errors.New("broken"), io.ErrUnexpectedEOF, camp.ErrClosed, control.Errorf(control.CodeUnavailable, "away")} {
		_, err := r.Put(t.Context(), io.MultiReader(bytes.NewReader(noise[:300_000]), iotest.ErrReader(failure)), "a", client.PutOptions{})
		wantIs(t, err, failure)
	}
	_, err := r.Stat(t.Context(), named("a"))
	wantCode(t, err, control.CodeNotFound)
	if left := r.transfers(); len(left) > 0 || r.dials.Load() != 1 {
		t.Errorf("left over after %d connections: %+v", r.dials.Load(), left)
	}
}

func TestLongConnectionIsNoOutage(t *testing.T) {
	r := newRig(t)
	const patience = time.Second
	c := r.connect(r.url, client.Options{RetryFor: patience})
	idle, producer := io.Pipe()
	attempts := make(chan struct{}, 8)
	go func() {
		<-attempts
		r.cut()
		<-attempts
		time.Sleep(patience) // the connection must outlast RetryFor
		r.cut()
		_ = producer.Close()
	}()
	_, err := c.Put(t.Context(), idle, "a", client.PutOptions{Progress: func(client.Progress) { attempts <- struct{}{} }})
	must(t, err)
}
