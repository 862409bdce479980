package crspdoor

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/internal/channel"
	"github.com/haul/haul/internal/server/gateway"
	"github.com/haul/haul/internal/server/ops"
	"github.com/haul/haul/internal/server/site"
)

// claims has the channel "away" on another server.
type claims struct{}

func (claims) Claim(_ context.Context, name string) (bool, error) {
	return !strings.HasSuffix(name, "away"), nil
}
func (claims) Release(string) {}

// A rig serves sessions with little memory, and asks for no secret.
type rig struct {
	*door
	t   *testing.T
	ctx context.Context
	url string
}

func newRig(t *testing.T, idle time.Duration, memory *budget) *rig {
	t.Parallel()
	place, err := site.New(site.Config{})
	if err != nil {
		t.Fatal(err)
	}
	d := newDoor(gateway.Env{Site: place, Channels: channel.NewHub(claims{}, 100), JSON: ops.JSONLimits{Depth: 32}, Limits: camp.Options{StallTimeout: time.Hour}})
	d.idle, d.memory = idle, memory
	var running sync.WaitGroup
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		running.Add(1)
		defer running.Done()
		d.newSession(d.Accept(w, r), address{channelID: r.URL.Path[1:], peerID: newUUID()}).serve()
	}))
	ctx, cancel := context.WithTimeout(t.Context(), 45*time.Second)
	t.Cleanup(func() {
		cancel()
		server.Close()
		running.Wait()
		if open, _ := d.Channels.Count(); open+len(memory.shared)+len(memory.reserves) > 0 || memory.used.Load() != 0 {
			t.Errorf("%d channels, %d parts, %d reserves and %d bytes are still held", open, len(memory.shared), len(memory.reserves), memory.used.Load())
		}
	})
	return &rig{d, t, ctx, server.URL}
}

func (r *rig) join(name, first string) *websocket.Conn {
	r.t.Helper()
	conn, _, err := websocket.Dial(r.ctx, r.url+"/"+name, nil) //nolint:bodyclose // Dial closes it
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() { _ = conn.CloseNow() })
	conn.SetReadLimit(-1)
	r.expect(conn, first)
	return conn
}

func (r *rig) pair(name string) (from, to *websocket.Conn) {
	return r.join(name, typeReady), r.join(name, typeReady)
}

func (r *rig) expect(conn *websocket.Conn, want string) {
	r.t.Helper()
	if _, got, err := conn.Read(r.ctx); err != nil || !strings.Contains(string(got), want) {
		r.t.Errorf("got %.200q and %v, want %.200q", got, err, want)
	}
}

func (r *rig) expectClose(conn *websocket.Conn, want websocket.StatusCode) {
	r.t.Helper()
	if _, got, err := conn.Read(r.ctx); websocket.CloseStatus(err) != want {
		r.t.Errorf("got %.200q and %v, want the close code %d", got, err, want)
	}
}

func (r *rig) await(what string, holds func() bool) {
	r.t.Helper()
	for ; !holds(); time.Sleep(time.Millisecond) {
		if r.ctx.Err() != nil {
			r.t.Fatal("gave up on " + what)
		}
	}
}

// stall sends the start of a large message, which takes a reserve.
func (r *rig) stall() *websocket.Conn {
	conn := r.join("stalled", typeReady)
	w, err := conn.Writer(r.ctx, websocket.MessageText)
	if err == nil {
		_, err = w.Write(make([]byte, 4*partSize))
	}
	if err != nil {
		r.t.Fatal(err)
	}
	r.await("the reserve", func() bool { return len(r.memory.reserves) == 1 })
	return conn
}

func (r *rig) pass(from, to *websocket.Conn, text string) {
	var sending sync.WaitGroup
	sending.Go(func() { _ = from.Write(r.ctx, websocket.MessageText, []byte(text)) }) // a failure shows in what arrives
	r.expect(to, text)
	sending.Wait()
}

var large = binaryData(strings.Repeat("QUJD", 2*partSize))

func TestMessagesThatTogetherExceedTheMemoryAllPass(t *testing.T) {
	r := newRig(t, time.Hour, newBudget(2, 2))
	r.stall()
	var all sync.WaitGroup
	for name := range strings.SplitSeq("abcdef", "") {
		from, to := r.pair(name)
		all.Go(func() {
			for _, size := range []int{partSize - 1, partSize, partSize + 1, 2 * partSize, 8 * partSize} {
				text := binaryData(strings.Repeat(name, partSize/2))
				r.pass(from, to, text+strings.Repeat(" ", size-len(text)))
			}
		})
	}
	all.Wait()
}

func TestASlowSenderGivesWayToThoseWhoWait(t *testing.T) {
	r := newRig(t, 6*time.Second, newBudget(1, 1))
	slow := r.stall()
	from, to := r.pair("a")
	r.pass(from, to, large)
	r.expectClose(slow, websocket.StatusTryAgainLater)
}

func TestAReceiverThatReadsNothingGivesWayToThoseWhoWait(t *testing.T) {
	r := newRig(t, 6*time.Second, newBudget(1, 1))
	sender, _ := r.pair("slow")
	r.expect(sender, "joined")
	if err := sender.Write(r.ctx, websocket.MessageText, []byte(binaryData(strings.Repeat("QUJD", 3<<20)))); err != nil {
		t.Fatal(err)
	}
	from, to := r.pair("a")
	r.pass(from, to, large)
	r.expect(sender, "left")
}

func TestSmallMessagesNeedNoBudget(t *testing.T) {
	r := newRig(t, time.Hour, newBudget(1, 1))
	r.stall()
	from, to := r.pair("a")
	r.pass(from, to, binaryData("QUJD"))
}

func TestOnlyAPeerThatAnswersNoPingIsIdle(t *testing.T) {
	r := newRig(t, 2*time.Second, newBudget(1, 1))
	waiting, silent := r.pair("a")
	r.expect(waiting, "joined")
	r.expect(waiting, "left") // reading answers pings
	if _, _, err := silent.Read(r.ctx); err == nil {
		t.Error("the silent peer is still connected")
	}
	r.pass(waiting, r.join("a", "connectedAt"), binaryData(""))
}

func TestAChannelOnAnotherServerIsToBeTriedAgain(t *testing.T) {
	r := newRig(t, time.Hour, newBudget(1, 1))
	r.expectClose(r.join("away", `"code":"CHANNEL_ELSEWHERE"`), websocket.StatusTryAgainLater)
}
