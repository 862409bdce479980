// Package webhook posts the catalog's events to addresses that the operator configures.
//
// The events table is the outbox: each event is written with the change that it tells of, and each
// address has a cursor into it. So delivery is in order and at least once, across restarts.
package webhook

import (
	"bytes"
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/haul/haul/internal/catalog"
	"github.com/haul/haul/internal/version"
)

const (
	timeout   = 15 * time.Second
	firstWait = 500 * time.Millisecond
	maxWait   = 5 * time.Minute
	// lastAnswer is how long a server that stops waits for an answer, without which the event is sent again.
	lastAnswer = time.Second
	// standby is how often a server looks whether the one that delivers has gone.
	standby = time.Second
	// giveUpAfter keeps one event that an address refuses from holding up the rest until they are forgotten.
	giveUpAfter = 3 * 24 * time.Hour
)

// Config says where events go.
type Config struct {
	URLs []string
	// Secret signs them. One that starts with whsec_ is in base64.
	Secret string
}

// Check says what is wrong with a Config, if anything.
func (c Config) Check() error {
	for _, text := range c.URLs {
		if u, err := url.Parse(text); err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" {
			return errors.New("a webhook is an address like https://example.org/hook, with its http or https")
		}
	}
	if key, err := c.key(); len(c.URLs) > 0 && (err != nil || len(key) == 0) {
		return errors.New("webhooks are signed, so set HAUL_WEBHOOK_SECRET to any text, or to whsec_ and a key in base64")
	}
	return nil
}

func (c Config) key() ([]byte, error) {
	if encoded, ok := strings.CutPrefix(c.Secret, "whsec_"); ok {
		return base64.StdEncoding.DecodeString(encoded)
	}
	return []byte(c.Secret), nil
}

// A Sender delivers events until it is closed.
type Sender struct {
	catalog *catalog.Catalog
	log     *slog.Logger
	key     []byte
	client  *http.Client

	cancel   context.CancelFunc
	running  sync.WaitGroup
	failures atomic.Int64
}

// Start begins delivering. An address that is new gets the events from now on.
func Start(ctx context.Context, cat *catalog.Catalog, log *slog.Logger, config Config) (*Sender, error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	s := &Sender{catalog: cat, log: log, client: &http.Client{
		Timeout:   timeout,
		Transport: http.DefaultTransport.(*http.Transport).Clone(),
		// A redirect would send events somewhere that the operator did not name.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	s.key, _ = config.key()
	running, cancel := context.WithCancel(context.Background())
	s.cancel = cancel
	started := map[string]bool{}
	for _, address := range config.URLs {
		if started[address] {
			continue
		}
		started[address] = true
		h := newHook(s, address)
		if err := h.loadCursor(ctx); err != nil {
			s.Close()
			return nil, err
		}
		s.running.Go(func() { h.run(running) })
	}
	return s, nil
}

// Failures counts the attempts to deliver that have failed.
func (s *Sender) Failures() int64 { return s.failures.Load() }

// Close stops delivering. What is left goes out after the next Start.
func (s *Sender) Close() {
	s.cancel()
	s.running.Wait()
	s.client.CloseIdleConnections()
}

// A hook is one address. That may hold a secret, so the catalog gets its hash and the log its host.
type hook struct {
	*Sender
	address, setting, host string
	after                  int64
}

func newHook(s *Sender, address string) *hook {
	sum := sha256.Sum256([]byte(address))
	u, _ := url.Parse(address) // Check has seen it
	return &hook{Sender: s, address: address, setting: "webhook " + hex.EncodeToString(sum[:16]), host: u.Host}
}

func (h *hook) loadCursor(ctx context.Context) error {
	text, err := h.catalog.Setting(ctx, h.setting)
	if err != nil {
		return err
	} else if text != "" {
		recorded, err := strconv.ParseInt(text, 10, 64)
		h.after = max(h.after, recorded)
		return err
	}
	_, newest, err := h.catalog.EventSpan(ctx)
	if err != nil {
		return err
	}
	return h.advance(ctx, newest)
}

func (h *hook) advance(ctx context.Context, number int64) error {
	h.after = number
	return h.catalog.SetSetting(context.WithoutCancel(ctx), h.setting, strconv.FormatInt(number, 10))
}

func (h *hook) run(ctx context.Context) {
	for wait := firstWait; ctx.Err() == nil; {
		news, before := h.catalog.NextEvent(), h.after
		err := h.deliverPending(ctx)
		if err == nil || h.after != before {
			wait = firstWait
		}
		var retry <-chan time.Time
		if errors.Is(err, errElsewhere) {
			news, retry = nil, time.After(standby)
		} else if err != nil && ctx.Err() == nil {
			h.failures.Add(1)
			h.log.Warn("webhook failed", "host", h.host, "error", err, "retry_in", wait)
			news, retry, wait = nil, time.After(wait), min(2*wait, maxWait)
		}
		select {
		case <-news:
		case <-retry:
		case <-ctx.Done():
		}
	}
}

var errElsewhere = errors.New("another server delivers to this address")

// claim makes sure that of several servers this is the one to deliver, and that it knows how far another has come.
func (h *hook) claim(ctx context.Context) error {
	if !h.catalog.Shared() {
		return nil
	}
	if mine, err := h.catalog.Claim(ctx, h.setting); !mine {
		return cmp.Or(err, errElsewhere)
	}
	return h.loadCursor(ctx)
}

func (h *hook) deliverPending(ctx context.Context) error {
	for {
		if err := h.claim(ctx); err != nil {
			return err
		}
		events, err := h.catalog.Events(ctx, h.after, 64)
		if err != nil || len(events) == 0 {
			return err
		}
		for _, e := range events {
			if err := errors.Join(ctx.Err(), h.claim(ctx)); err != nil {
				return err
			} else if e.Number <= h.after {
				continue
			}
			if err := h.post(ctx, e); err != nil {
				if ctx.Err() != nil || time.Since(e.Time) < giveUpAfter {
					return err
				}
				h.log.Error("webhook given up for one event", "host", h.host, "event", e.Number, "error", err)
			}
			if err := h.advance(ctx, e.Number); err != nil {
				return err
			}
		}
	}
}

// post sends one event, signed as the Standard Webhooks specification has it.
func (h *hook) post(ctx context.Context, e catalog.Event) error {
	body, err := json.Marshal(e.Event)
	if err != nil {
		return err
	}
	posting, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(lastAnswer, cancel) })()
	req, err := http.NewRequestWithContext(posting, http.MethodPost, h.address, bytes.NewReader(body))
	if err != nil {
		return err
	}
	id, now := fmt.Sprintf("evt_%d_%s", e.Number, e.File.ID), strconv.FormatInt(time.Now().Unix(), 10)
	mac := hmac.New(sha256.New, h.key)
	_, _ = fmt.Fprintf(mac, "%s.%s.%s", id, now, body) // never fails
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("User-Agent", "haul/"+version.String())
	req.Header.Set("Webhook-Id", id)
	req.Header.Set("Webhook-Timestamp", now)
	req.Header.Set("Webhook-Signature", "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)))

	resp, err := h.client.Do(req)
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		return withURL.Err
	} else if err != nil {
		return err
	}
	defer resp.Body.Close()
	_, _ = io.CopyN(io.Discard, resp.Body, 64<<10) // so that the connection can be used again
	if resp.StatusCode/100 != 2 {
		return fmt.Errorf("it answered with status %d", resp.StatusCode)
	}
	return nil
}
