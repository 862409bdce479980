package camp

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
)

func TestNegotiation(t *testing.T) {
	for _, c := range []struct {
		name, query, offered string
		header               http.Header
		status               int
		agreed               string
	}{
		{"plain", "x-camp-sid=18446744073709551615", "camp", nil, 101, "camp"},
		{"among others", "x-camp-sid=1", "chat, camp", nil, 101, "camp"},
		{"reference in a browser", "x-CAMP-sid=1", "", nil, 101, ""},
		{"reference in Node", "X-Cryo-SID=1", "", nil, 101, ""},
		{"own origin", "x-camp-sid=1", "camp", http.Header{"Origin": {"http://127.0.0.1"}}, 101, "camp"},
		{"listed origin", "x-camp-sid=1", "camp", http.Header{"Origin": {"https://app.example.org"}}, 101, "camp"},
		{"other origin", "x-camp-sid=1", "camp", http.Header{"Origin": {"https://example.com"}}, 403, ""},
		{"only other subprotocols", "x-camp-sid=1", "chat", nil, 400, ""},
		{"no SID", "", "camp", nil, 400, ""},
		{"negative SID", "x-camp-sid=-1", "camp", nil, 400, ""},
		{"SID over 64 bits", "x-camp-sid=18446744073709551616", "camp", nil, 400, ""},
		{"no upgrade", "x-camp-sid=1", "camp", http.Header{"Upgrade": nil}, 426, ""},
	} {
		bubble(t, c.name, func(t *testing.T) {
			conn, _ := newPipe(1 << 10)
			w, r := httptest.NewRecorder(), upgradeRequest(c.query, c.offered)
			for key := range c.header {
				r.Header.Set(key, c.header.Get(key))
			}
			u := &Upgrader{OriginPatterns: []string{"*.example.org"}}
			s, err := u.Upgrade(hijackable{w, conn}, r)
			if err == nil {
				run(t, s)
			} else if _, held := u.sids.Load(uint64(1)); held {
				t.Error("a refused request holds its SID")
			}
			if agreed := w.Header().Get("Sec-WebSocket-Protocol"); w.Code != c.status || agreed != c.agreed || (err == nil) != (c.status == 101) {
				t.Errorf("got %d, subprotocol %q, %v; want %d, %q", w.Code, agreed, err, c.status, c.agreed)
			}
		})
	}
}

func TestSIDIsTakenWhileItsSessionRuns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var status int
		u := Upgrader{WriteError: func(_ http.ResponseWriter, s int, _ *Error) { status = s }}
		open := func() (*Session, error) {
			conn, _ := newPipe(1 << 10)
			return u.Upgrade(hijackable{httptest.NewRecorder(), conn}, upgradeRequest("x-camp-sid=5", "camp"))
		}
		first, err := open()
		must(t, err)
		run(t, first)
		_, err = open()
		wantCode(t, err, CodeSIDInUse)
		if status != http.StatusConflict {
			t.Errorf("got status %d", status)
		}
		must(t, first.Close())
		synctest.Wait()
		second, err := open()
		must(t, err)
		run(t, second)
	})
}

func TestBearerToken(t *testing.T) {
	for _, c := range []struct{ header, query, want string }{
		{"Bearer a", "", "a"},
		{"bearer  a ", "", "a"},
		{"", "authorization=Bearer%20b", "b"},
		{"", "Authorization=Bearer+b", "b"},
		{"Bearer a", "authorization=Bearer%20b", "a"},
		{"Basic a", "authorization=Bearer%20b", ""},
		{"", "authorization=b", ""},
		{"", "", ""},
	} {
		r := upgradeRequest(c.query, "")
		r.Header.Set("Authorization", c.header)
		if got := BearerToken(r); got != c.want {
			t.Errorf("header %q and query %q give %q, want %q", c.header, c.query, got, c.want)
		}
	}
}

func TestDial(t *testing.T) {
	var upgrader Upgrader
	sids := make(chan uint64, 1)
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if BearerToken(r) != "secret" || r.Header.Get("X-Extra") != "1" || r.URL.Query().Get("kept") != "1" {
			http.Error(w, "who are you?", http.StatusUnauthorized)
		} else if s, err := upgrader.Upgrade(w, r); err == nil {
			_ = s.Run(Handler{Text: func(*Message) {}})
			sids <- s.SID()
		}
	}))
	defer server.Close()
	address := "wss" + strings.TrimPrefix(server.URL, "https") + "?kept=1"
	opts := DialOptions{Token: "secret", Header: http.Header{"X-Extra": {"1"}}, HTTPClient: server.Client()}

	s, err := Dial(t.Context(), address, opts)
	must(t, err)
	receipt, err := run(t, s).SendText(t.Context(), []byte("hello"))
	must(t, err)
	must(t, receipt.Wait(t.Context()))
	must(t, s.Close())
	if sid := <-sids; sid != s.SID() {
		t.Errorf("the ends have the SIDs %d and %d", s.SID(), sid)
	}

	opts.Token = "wrong"
	_, err = Dial(t.Context(), address, opts)
	if e, ok := errors.AsType[*HandshakeError](err); !ok || e.StatusCode != http.StatusUnauthorized || string(e.Body) != "who are you?\n" {
		t.Errorf("with a wrong token: %#v", err)
	}
}

func TestDialErrorsShowNoToken(t *testing.T) {
	down := &http.Client{Transport: roundTripFunc(func(*http.Request) (*http.Response, error) { return nil, errors.New("down") })}
	for _, base := range []string{"ws://127.0.0.1/", "ws://127.0.0.1:port/", "ftp://127.0.0.1/"} {
		_, err := Dial(t.Context(), base+"?authorization=Bearer%20secret", DialOptions{HTTPClient: down})
		if err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: %v", base, err)
		}
	}
}
