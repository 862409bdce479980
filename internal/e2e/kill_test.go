package e2e

import (
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/haul/haul/api/ranges"
)

var (
	killSeed  = flag.Uint64("seed", 0, "the `seed` of the kill run; 0 is 1 in its short form, and a new one in its long form")
	killKinds = []string{"server", "client", "both", "connection", "reset", "stall"}
)

func TestKillRun(t *testing.T) {
	t.Parallel()
	killRun(t, cmp.Or(*killSeed, 1), len(allWays), 3)
}

// killRun gives each of several servers a number of faults. The seed decides sizes, places and
// kinds; what the processes have got done by then is up to the machine.
func killRun(t *testing.T, seed uint64, servers, faultsEach int) {
	fmt.Printf("%s on %s: repeat with -seed %d\n", t.Name(), backend, seed)
	var tally killTally
	t.Cleanup(func() {
		t.Logf("%d faults in %d files; %d bytes were moved twice, of %d allowed",
			tally.faults.Load(), tally.files.Load(), tally.resent.Load(), tally.allowed.Load())
	})
	for i := range servers {
		w := allWays[i%len(allWays)]
		t.Run(fmt.Sprintf("%02d-%v-%s", i, w.dir, w.mode), func(t *testing.T) {
			t.Parallel()
			s, random := aclStartPlain(t), rand.New(rand.NewPCG(seed, uint64(i)))
			for n, left := 0, faultsEach; left > 0 && !t.Failed(); n++ {
				size := 100*kib + random.Int64N(durableUnit(w.dir)+5*mib)
				j := newJob(t, s, w, fmt.Sprint("file-", n), content(byte(random.Uint32()), size))
				left -= (&killJob{job: j, random: random, tally: &tally}).suffer(min(left, 3))
			}
		})
	}
}

type killTally struct{ faults, files, resent, allowed atomic.Int64 }

// A killJob is a job with an account of what its faults may cost.
type killJob struct {
	*job
	random  *rand.Rand
	tally   *killTally
	allowed int64
	// safe holds, for each link after the first, what was reported durable before it began.
	safe map[int]ranges.Set
}

// suffer moves the file through n faults, and returns how many of them met a running client.
func (k *killJob) suffer(n int) (struck int) {
	// The legs add up to less than the file, so each is sure to end in a trap.
	legs := make([]int64, n)
	for i := range legs {
		legs[i] = 1 + k.random.Int64N(k.size()/int64(n)-1)
	}
	if k.random.IntN(3) == 0 { // to the very end, where the file is verified and published
		legs[n-1] = k.size() - 1
		for _, leg := range legs[:n-1] {
			legs[n-1] -= leg
		}
	}
	k.safe = map[int]ranges.Set{}
	trap := k.proxy.freezeAfter(k.dir, legs[0])
	run := k.start()
	for i, leg := range legs {
		l := trap.await(run)
		kind, settle := killKinds[k.random.IntN(len(killKinds))], k.random.IntN(2) == 0
		pause := time.Duration(k.random.Int64N(int64(20 * time.Millisecond)))
		k.t.Logf("%s of %d bytes: %s after %d more, checkpoint awaited: %t", k.name, k.size(), kind, leg, settle)
		k.safe[len(k.proxy.connections())] = k.durable(l, settle)
		if settle {
			leg = 0
		}
		if i+1 < n {
			trap = k.proxy.freezeAfter(k.dir, legs[i+1])
		} else if !settle && kind != "stall" { // strike while bytes move
			l.thaw()
			time.Sleep(pause)
			leg = k.size()
		}
		k.allowed += resendAllowance(k.dir, leg)
		if run.running() {
			struck++
			run = k.strike(kind, run, l, pause)
		}
	}
	k.assertDone(run)
	k.assertCost()
	k.tally.faults.Add(int64(struck))
	k.tally.files.Add(1)
	return struck
}

func (k *killJob) strike(kind string, run *process, l *link, pause time.Duration) *process {
	switch kind {
	case "reset":
		for _, conn := range []net.Conn{l.client, l.server} {
			_ = conn.(*net.TCPConn).SetLinger(0) // fails only if it is closed already
		}
		l.cut()
	case "stall":
		l.silence()
		time.Sleep(10 * pause)
		l.thaw()
	default:
		return faults[kind](k.job, run, l)
	}
	return run
}

// durable returns what the server reports as durable. To settle is to wait until that
// includes each whole unit that has crossed the frozen link.
func (k *killJob) durable(l *link, settle bool) (done ranges.Set) {
	var arrived ranges.Set
	for _, chunk := range l.frames(k.dir, txChunk) {
		arrived = arrived.Add(chunk.span())
	}
	p := k.server.dial(k.t)
	defer p.hangUp()
	eventually(k.t, "a checkpoint", func() bool {
		for _, record := range p.call("transfers", nil).Transfers {
			if record.Name == k.name {
				done = done.Union(ranges.Span(0, k.size()).Subtract(record.Missing))
			}
		}
		return !settle || k.wholeUnits(arrived).Subtract(done).Empty()
	})
	return k.wholeUnits(done)
}

func (k *killJob) wholeUnits(set ranges.Set) (whole ranges.Set) {
	unit := durableUnit(k.dir)
	for r := range set.All() {
		if start, end := (r.Start+unit-1)/unit*unit, r.End/unit*unit; start < end {
			whole = whole.Union(ranges.Span(start, end))
		}
	}
	return whole
}

// assertCost checks the bytes sent twice against the allowance, and that none had been reported durable.
func (k *killJob) assertCost() {
	resent := k.proxy.count(k.dir) - k.size()
	if resent < 0 || resent > k.allowed {
		k.t.Errorf("%s: %d bytes were moved twice, want 0 to %d", k.name, resent, k.allowed)
	}
	k.tally.resent.Add(resent)
	k.tally.allowed.Add(k.allowed)
	var safe ranges.Set
	for i, l := range k.proxy.connections() {
		safe = safe.Union(k.safe[i])
		if slices.ContainsFunc(l.frames(k.dir, txChunk), func(f tapped) bool { return safe.Gaps(f.span()).Len() < f.length }) {
			k.t.Errorf("%s: connection %d carried some of %v, which was reported durable", k.name, i+1, safe)
		}
	}
}
