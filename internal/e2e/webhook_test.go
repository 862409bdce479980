package e2e

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/haul/haul/api/control"
)

const hookKey = "a key for signing"

// A hookReceiver checks signatures, and answers with the status that it is set to.
type hookReceiver struct {
	url string

	mu              sync.Mutex
	status          int
	ids             []string // of every attempt
	accepted, taken []string // "EVENT NAME", and the ids, without repeats
}

func startHookReceiver(t *testing.T, status int) *hookReceiver {
	h := &hookReceiver{status: status}
	listener := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if err != nil {
			return // the server was killed
		}
		id, stamp, mac := r.Header.Get("Webhook-Id"), r.Header.Get("Webhook-Timestamp"), hmac.New(sha256.New, []byte(hookKey))
		mac.Write([]byte(id + "." + stamp + "." + string(body)))
		seconds, _ := strconv.ParseInt(stamp, 10, 64) // 0 is out of date
		var event control.Event
		if r.URL.Path != "/hook" || r.Header.Get("Webhook-Signature") != "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)) ||
			time.Since(time.Unix(seconds, 0)).Abs() > patience || json.Unmarshal(body, &event) != nil || event.File == nil {
			t.Errorf("got a wrong request to %s: %v %s", r.URL, r.Header, body)
			return
		}
		h.mu.Lock()
		defer h.mu.Unlock()
		if h.ids = append(h.ids, id); h.status == http.StatusOK && !slices.Contains(h.taken, id) {
			h.accepted, h.taken = append(h.accepted, event.Event+" "+event.File.Name), append(h.taken, id)
		}
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(h.status)
	}))
	t.Cleanup(listener.Close)
	h.url = listener.URL + "/hook"
	return h
}

// await calls holds with the receiver locked.
func (h *hookReceiver) await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	eventually(t, what, func() bool {
		h.mu.Lock()
		defer h.mu.Unlock()
		return holds()
	})
}

func TestDiskWebhooksAreRetriedAcrossARestart(t *testing.T) {
	t.Parallel()
	sound, failing, added := startHookReceiver(t, 200), startHookReceiver(t, 307), startHookReceiver(t, 200)
	s := startServer(t, "--webhook", sound.url, "--webhook", failing.url, "--webhook-secret", "whsec_"+base64.StdEncoding.EncodeToString([]byte(hookKey)))
	c, want := s.restClient(t), []string{"stored a", "downloaded a", "removed a", "stored b"}
	c.put("a", []byte("text"))
	c.assertHolds("a", []byte("text"))
	sound.await(t, "the download's event", func() bool { return len(sound.accepted) == 2 })
	c.do("DELETE", restFile("a"), nil).expect(200)
	sound.await(t, "one address not to wait for another", func() bool { return len(sound.accepted) == 3 })
	eventually(t, "a retry", func() bool { return c.metric("haul_webhook_failures_total") >= 2 })

	s.kill()
	failing.await(t, "the receiver to recover", func() bool { failing.status = 200; return true })
	s.flags = append(s.flags, "--webhook", added.url, "--webhook-secret", hookKey)
	s.start()
	c.put("b", nil)
	for h, want := range map[*hookReceiver][]string{sound: want, failing: want, added: want[3:]} {
		h.await(t, "the last event", func() bool {
			if !slices.Contains(h.accepted, "stored b") {
				return false
			}
			if !slices.Equal(h.accepted, want) || h.ids[0] != h.taken[0] {
				t.Errorf("got the events %q in the attempts %q, want %q", h.accepted, h.ids, want)
			}
			return true
		})
	}
	// Only the event under way at the crash can come twice.
	sound.await(t, "the count", func() bool {
		if len(sound.ids) > len(want)+1 {
			t.Errorf("delivered events came again: %q", sound.ids)
		}
		return true
	})
}
