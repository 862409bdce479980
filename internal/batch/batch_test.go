package batch

import (
	"errors"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
)

func (r *Runner[T]) waiting() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.next == nil {
		return 0
	}
	return len(r.next.items)
}

func TestThoseThatCameDuringARunShareTheNext(t *testing.T) {
	var (
		r       Runner[int]
		callers sync.WaitGroup
		runs    [][]int
		results [4]error
		work    func([]int) error
	)
	errSecond := errors.New("the second run failed")
	work = func(items []int) error {
		if runs = append(runs, slices.Sorted(slices.Values(items))); len(runs) > 1 {
			return errSecond
		}
		for i := 1; i < len(results); i++ {
			callers.Go(func() { results[i] = r.Do(i, work) })
		}
		for r.waiting() < len(results)-1 {
			runtime.Gosched()
		}
		return nil
	}
	results[0] = r.Do(0, work)
	callers.Wait()
	if !slices.EqualFunc(runs, [][]int{{0}, {1, 2, 3}}, slices.Equal) || results != [...]error{nil, errSecond, errSecond, errSecond} {
		t.Errorf("the runs were %v, with the results %v", runs, results)
	}
}

func TestNoItemIsInARunThatBeganBeforeItCame(t *testing.T) {
	type item struct{ came, takenBy int64 }
	var (
		r            Runner[*item]
		callers      sync.WaitGroup
		begun, ended atomic.Int64
	)
	work := func(items []*item) error {
		run := begun.Add(1)
		runtime.Gosched()
		for _, it := range items {
			if it.takenBy != 0 {
				t.Errorf("runs %d and %d took the same item", it.takenBy, run)
			}
			it.takenBy = run
		}
		if ended.Add(1) != begun.Load() {
			t.Error("two runs overlap")
		}
		return nil
	}
	for range 16 {
		callers.Go(func() {
			for range 200 {
				it := &item{came: begun.Load()}
				if err := r.Do(it, work); err != nil || it.takenBy <= it.came || it.takenBy > ended.Load() {
					t.Errorf("an item came after run %d began, and left with run %d: %v", it.came, it.takenBy, err)
				}
			}
		})
	}
	callers.Wait()
}
