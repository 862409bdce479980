// Package livedoor serves live sends: it passes a sender's bytes to a receiver, and keeps none.
// docs/live.md describes the messages.
package livedoor

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/channel"
	"github.com/haul/haul/internal/livecode"
	"github.com/haul/haul/internal/names"
	"github.com/haul/haul/internal/server/gateway"
	"github.com/haul/haul/internal/server/problem"
)

const (
	defaultLifetime = time.Hour
	maxLifetime     = 7 * 24 * time.Hour
	minKey, maxKey  = 16, 1024
)

var errElsewhere = control.Errorf(control.CodeUnavailable, "this live send is on another server of the cluster; try again, to reach that one")

type door struct {
	gateway.Env
	upgrader *camp.Upgrader
}

// Mount adds the door's routes to r.
func Mount(r chi.Router, env gateway.Env) {
	d := &door{Env: env, upgrader: env.NewUpgrader()}
	r.Get("/live", func(w http.ResponseWriter, r *http.Request) {
		if err := d.admitSender(w, r); err != nil {
			d.refuse(w, r, err)
		}
	})
	r.Get("/r/{code}", d.serveCode)
	r.Head("/r/{code}", d.serveCode)
}

func (d *door) admitSender(w http.ResponseWriter, r *http.Request) error {
	caller, err := d.Authenticate(r, camp.BearerToken(r))
	if err != nil {
		return err
	} else if err := caller.MaySend(); err != nil {
		return err
	}
	offer, err := parseOffer(r.URL.Query())
	key, keyErr := keyOf(r)
	if err := cmp.Or(err, keyErr); err != nil {
		return err
	} else if !isUpgrade(r) {
		_, _ = d.upgrader.Upgrade(w, r) // for its refusal
		return nil
	}
	offer.Code = livecode.Of(caller.ID(), key)
	offer.URL = d.Site.URL(r) + "/r/" + offer.Code
	s, err := d.open(r, caller, key, offer)
	if err != nil {
		return err
	}
	return d.upgrade(w, r, s, newPeer(sender, key, &offer))
}

func isUpgrade(r *http.Request) bool { return strings.EqualFold(r.Header.Get("Upgrade"), "websocket") }

func keyOf(r *http.Request) (string, error) {
	key := r.Header.Get(control.KeyHeader)
	if len(key) < minKey || len(key) > maxKey {
		return "", control.Errorf(control.CodeInvalidRequest, "the header %s must hold a random text of %d to %d bytes", control.KeyHeader, minKey, maxKey)
	}
	return key, nil
}

func parseOffer(query url.Values) (offer control.Offer, err error) {
	offer.Name, offer.Executable = cmp.Or(query.Get("name"), names.Anonymous), query.Get("executable") == "true"
	if err := names.Check(offer.Name); err != nil {
		return offer, err
	}
	offer.Size, err = strconv.ParseInt(query.Get("size"), 10, 64)
	if err != nil || offer.Size < control.UnknownSize || offer.Size > control.MaxOffset {
		return offer, control.Errorf(control.CodeInvalidRequest, "size is a number of bytes, or -1 for a stream")
	}
	if text := query.Get("mtime"); text != "" {
		var mtime control.Time
		if err := mtime.UnmarshalJSON([]byte(strconv.Quote(text))); err != nil {
			return offer, control.Errorf(control.CodeInvalidRequest, "mtime is RFC 3339 text, not %.60q", text)
		}
		offer.MTime = mtime.UTC()
	}
	seconds, err := strconv.ParseInt(cmp.Or(query.Get("expires_in"), "0"), 10, 64)
	if most := int64(maxLifetime / time.Second); err != nil || seconds < 0 || seconds > most {
		return offer, control.Errorf(control.CodeInvalidRequest, "a code lasts for up to 7 days, which is %d seconds; ask for less", most)
	}
	offer.Expires = time.Now().Add(cmp.Or(time.Duration(seconds)*time.Second, defaultLifetime)).UTC().Truncate(time.Millisecond)
	return offer, nil
}

func channelName(code string) string { return "live " + code }

// open returns the live send with the offer's code, which it begins if there is none.
func (d *door) open(r *http.Request, caller *access.Caller, key string, offer control.Offer) (*send, error) {
	fresh := newSend(caller.ID(), key, offer)
	fresh.mu.Lock() // others can find it before it knows its channel
	defer fresh.mu.Unlock()
	ch, err := d.Channels.Open(r.Context(), channelName(offer.Code), fresh)
	switch {
	case errors.Is(err, channel.ErrElsewhere):
		return nil, errElsewhere
	case errors.Is(err, channel.ErrTooMany):
		return nil, &control.Error{Code: control.CodeLimitExceeded, Retry: true, Message: "the server has as many live sends as it takes; try again shortly"}
	case err != nil:
		return nil, err
	}
	s := ch.Value.(*send)
	if s == fresh {
		s.channel = ch
		s.keep(d.Sessions, caller)
		return s, nil
	}
	ch.Release()
	if s.owner != caller.ID() || s.key != key {
		return nil, control.Errorf(control.CodeSuperseded, "another live send has the code for this key; send again with a new one")
	}
	return s, nil
}

// find returns the live send whose code is in the path.
func (d *door) find(r *http.Request) (s *send, err error) {
	code, wellFormed := livecode.Parse(chi.URLParam(r, "code"))
	err = d.Gate.TryCode(d.Site.Client(r), code, func() (bool, error) {
		if !wellFormed {
			return false, nil
		}
		ch, err := d.Channels.Find(r.Context(), channelName(code))
		if errors.Is(err, channel.ErrElsewhere) || errors.Is(err, channel.ErrNone) {
			return errors.Is(err, channel.ErrElsewhere), nil
		} else if err != nil {
			return false, err
		}
		defer ch.Release()
		s = ch.Value.(*send)
		return true, nil
	})
	if err == nil && s == nil {
		err = errElsewhere
	}
	return s, err
}

func (d *door) serveCode(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("X-Robots-Tag", "noindex, nofollow")
	w.Header().Set("Cache-Control", "no-store")
	s, err := d.find(r)
	if err == nil && isUpgrade(r) {
		err = d.admitReceiver(w, r, s)
	} else if err == nil {
		err = d.serveLink(w, r, s)
	}
	if err != nil {
		d.refuse(w, r, err)
	}
}

func (d *door) refuse(w http.ResponseWriter, r *http.Request, err error) {
	if isUpgrade(r) || errors.Is(err, errElsewhere) { // a balancer may choose a server only once for each connection
		w.Header().Set("Connection", "close")
	}
	if refusal := d.Gate.Explain(err); wantsPage(r) {
		d.writePage(w, problem.Status(refusal), page{Error: refusal})
	} else {
		problem.Write(w, refusal)
	}
}

func (d *door) admitReceiver(w http.ResponseWriter, r *http.Request, s *send) error {
	key, err := keyOf(r)
	if err := cmp.Or(d.Site.CheckOrigin(r), err); err != nil {
		return err
	}
	return d.upgrade(w, r, s, newPeer(receiver, key, nil))
}
