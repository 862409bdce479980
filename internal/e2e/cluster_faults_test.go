//go:build unix

package e2e

import (
	"bytes"
	"fmt"
	"net"
	"slices"
	"syscall"
	"testing"

	"github.com/haul/haul/internal/pgtest"
)

// A clusterRun is one command whose traffic passes a valve on its way to nginx.
type clusterRun struct {
	*process
	dir   direction
	name  string
	valve *valve
	links int64 // before the fault
}

// A clusterTraffic is uploads and downloads of every kind, which cannot end until their valves are opened.
type clusterTraffic struct {
	client client
	data   []byte
	runs   []*clusterRun
}

// startClusterTraffic uploads data under names that begin with label, and downloads the file "source".
func startClusterTraffic(c client, pair tlsPair, nginx, label string, data []byte) *clusterTraffic {
	tr := &clusterTraffic{client: c, data: data}
	c.write("source", data)
	for kind, flags := range map[string][]string{"single": nil, "spread": {"--connections", "4"}, "pipe": nil} {
		for _, dir := range []direction{up, down} {
			r := &clusterRun{dir: dir, name: label + "-" + kind, valve: startValve(c.t, dir, 256*kib, nginx)}
			source, target := "source", r.name
			if kind == "pipe" {
				source, target = "-", "-"
			}
			args := []string{"put", source, "--name", r.name, "--json"}
			if dir == down {
				args = []string{"get", "source", "-o", target}
			}
			c.url = "https://" + r.valve.addr
			cmd := c.command(slices.Concat(args, flags, []string{"--ca-file", pair.certFile})...)
			if dir == up && kind == "pipe" {
				cmd.Stdin = bytes.NewReader(data)
			}
			r.process = startProcess(c.t, cmd)
			tr.runs = append(tr.runs, r)
		}
	}
	return tr
}

// allow lets each transfer go on until it has moved n bytes.
func (tr *clusterTraffic) allow(n int64) {
	for _, r := range tr.runs {
		r.valve.limit.Store(n)
	}
}

// advance is allow, and waits until they all have. None may have ended.
func (tr *clusterTraffic) advance(n int64) {
	t := tr.client.t
	t.Helper()
	tr.allow(n)
	for _, r := range tr.runs {
		eventually(t, fmt.Sprint(r, " to move ", n, " bytes"), func() bool { return r.valve.reached() || !r.running() })
		if !r.running() {
			t.Fatalf("%v ended after %d bytes, with status %d", r, r.valve.passed.Load(), r.wait())
		}
	}
}

// finish checks the results, and returns how many transfers had to connect again in each direction.
func (tr *clusterTraffic) finish() (reconnected [2]int) {
	t := tr.client.t
	t.Helper()
	tr.allow(wideOpen)
	for _, r := range tr.runs {
		switch stdout := r.succeeds(); {
		case r.dir == up:
			file := parseMoved(t, stdout).File
			if assertDescribes(t, file, r.name, tr.data); file.Version != 1 {
				t.Errorf("%v made version %d", r, file.Version)
			}
		case slices.Contains(r.cmd.Args, "-"):
			assertSame(t, []byte(stdout), tr.data)
		default:
			tr.client.assertHolds(r.name, tr.data)
		}
		if r.valve.links.Load() > r.links {
			reconnected[r.dir]++
		}
	}
	return reconnected
}

// startClusterNginx runs deploy/nginx-cluster.conf, and returns its address.
func startClusterNginx(t *testing.T, c cluster, pair tlsPair) string {
	t.Helper()
	held, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer held.Close()
	// Else the clients would take 20 s to leave a paused server.
	edits := []string{"proxy_read_timeout 10m", "proxy_read_timeout 3s", "proxy_send_timeout 10m", "proxy_send_timeout 3s"}
	for i, s := range c {
		edits = append(edits, fmt.Sprintf("10.0.0.%d:8420", i+1), s.addr)
	}
	runNginx(c[0].client(t), "nginx-cluster.conf", held, pair, edits)
	return held.Addr().String()
}

func TestS3ClusterOutlastsFaultsBehindNginx(t *testing.T) {
	t.Parallel()
	const size, begun, late = 3*partSize + mib + 5, partSize + mib, 3 * partSize
	database, pair := pgtest.NewServer(t), newTLSPair(t)
	c := startCluster(t, database.NewDatabase(t), "--trusted-proxy", "127.0.0.1", "--drain", "500ms", "--sweep-every", "1s")
	nginx := startClusterNginx(t, c, pair)

	// inTurn hits every server, and so every transfer, while bytes are moving.
	inTurn := func(hit func(*server)) func(*clusterTraffic, cluster) {
		return func(tr *clusterTraffic, _ cluster) {
			for i, s := range c {
				tr.allow(begun + int64(i+1)*2*mib)
				hit(s)
			}
		}
	}
	faults := []struct {
		name string
		// inflict is given the servers that have received and sent the most.
		inflict func(tr *clusterTraffic, busiest cluster)
		// cuts is how many of the three transfers in each direction must lose a connection.
		cuts [2]int
	}{
		{"kill", inTurn((*server).crash), [2]int{3, 3}},
		{"roll", inTurn(func(s *server) { s.stop(); s.start() }), [2]int{3, 3}},
		{"pause", func(tr *clusterTraffic, busiest cluster) {
			for _, s := range busiest {
				s.signal(syscall.SIGSTOP)
				defer s.signal(syscall.SIGCONT)
			}
			tr.advance(late)
			eventually(t, "an upload to leave a paused server", func() bool {
				return slices.ContainsFunc(tr.runs, func(r *clusterRun) bool { return r.dir == up && r.valve.links.Load() > r.links })
			})
		}, [2]int{up: 1}},
		{"database", func(tr *clusterTraffic, _ cluster) {
			logged := func() (n int) {
				for _, s := range c {
					n += bytes.Count([]byte(s.stderr.String()), []byte(`msg="request failed"`))
				}
				return n
			}
			before := logged()
			database.Crash()
			tr.allow(late)
			eventually(t, "a transfer to miss the database", func() bool { return logged() > before })
			database.Start(t)
		}, [2]int{}},
	}
	for i, fault := range faults {
		data := content(byte(i), size)
		eventually(t, "the servers to be ready", func() bool {
			return !slices.ContainsFunc(c, func(s *server) bool { return s.restClient(t).do("GET", "/readyz", nil).status != 200 })
		})
		c[i%len(c)].restClient(t).put("source", data)
		received, sent := c.growth(t, receivedBytes), c.growth(t, sentBytes)
		tr := startClusterTraffic(c[0].client(t), pair, nginx, fault.name, data)
		tr.advance(begun)
		var busiest cluster
		for _, moved := range [][]int64{received(), sent()} {
			if slices.Max(moved) == 0 {
				t.Fatalf("%s: no server has moved any bytes", fault.name)
			}
			busiest = append(busiest, c[slices.Index(moved, slices.Max(moved))])
		}
		for _, r := range tr.runs {
			r.links = r.valve.links.Load()
		}
		fault.inflict(tr, busiest)
		tr.advance(late) // they were all running, and still are
		if got := tr.finish(); got[up] < fault.cuts[up] || got[down] < fault.cuts[down] {
			t.Errorf("%s: %v uploads and downloads connected again, want %v", fault.name, got, fault.cuts)
		}
	}

	// Each fault left a source and three uploads.
	if sum := c[1].assertSound(t); sum.Files != int64(4*len(faults)) {
		t.Errorf("haul check saw %+v, want %d files", sum, 4*len(faults))
	}
	c[0].awaitBucket(4 * len(faults))
}
