package client

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/blockhash"
)

// SendOptions configure a live send. The zero value works.
type SendOptions struct {
	// ExpiresIn is how long the code lets a receiver in, rounded up to a second: an hour if zero.
	ExpiresIn time.Duration
	// LimitRate is the most bytes to send each second, or 0 for no limit.
	LimitRate int64
	// OnOffer is called once, with the code and the link to give to the receiver.
	OnOffer func(control.Offer)
	// OnPeer is told when a receiver joins or leaves.
	OnPeer func(present bool)
	// Progress is as in [PutOptions]. None of the three may block.
	Progress func(Progress)
}

// SendFile offers the file at path under a name, and passes it through the server to whoever
// has the code. It returns nil once a receiver has everything. The server stores nothing,
// so the result's File has no id.
//
// Until then, or until the code expires, calling it again for the same path gives the same code.
// A pipe or a device is sent as by [Client.Send].
func (c *Client) SendFile(ctx context.Context, path, name string, opts SendOptions) (Result, error) {
	f, err := os.Open(path)
	if err != nil {
		return Result{}, err
	}
	defer f.Close()
	info, err := f.Stat()
	switch {
	case err != nil:
		return Result{}, err
	case info.IsDir():
		return Result{}, fmt.Errorf("%s is a folder, not a file", path)
	case !info.Mode().IsRegular():
		return c.Send(ctx, f, name, opts)
	}
	if info.Size() <= smallFile { // files of the kernel's claim a size that they do not have
		if data, err := readSmall(f, info.Size()); err != nil {
			return Result{}, err
		} else if int64(len(data)) != info.Size() {
			return c.Send(ctx, io.MultiReader(bytes.NewReader(data), f), name, opts)
		}
	}
	s := c.newSender(control.File{Name: name, Size: info.Size(), MTime: mtimeOf(info.ModTime()).Time, Executable: info.Mode()&0o100 != 0}, c.keptKey(path), opts)
	defer s.key.close()
	s.content = &sentFile{source: source{File: f, info: info}, tree: blockhash.NewTree(info.Size()), meter: s.meter}
	return s.send(ctx)
}

// Send is [Client.SendFile] for a stream, of which it reads nothing before a receiver asks.
// It holds up to 24 MiB that the receiver has not confirmed, and so survives lost connections.
// But r cannot be read twice: if either side dies, the send is over. After a failure,
// one more Read of r may still be under way.
func (c *Client) Send(ctx context.Context, r io.Reader, name string, opts SendOptions) (Result, error) {
	s := c.newSender(control.File{Name: name, Size: control.UnknownSize}, &sendKey{text: rand.Text()}, opts)
	stream := &sentStream{backlog: newBacklog(r), meter: s.meter}
	defer stream.backlog.close()
	s.content = stream
	return s.send(ctx)
}

// A sender is what lasts of a live send from one connection to the next.
type sender struct {
	retrier
	meter   *meter
	opts    SendOptions
	key     *sendKey
	file    control.File
	content sentContent

	expires time.Time // zero until the server has given the code
	met     bool      // a receiver has joined
	conn    *conn     // the latest
}

func (c *Client) newSender(file control.File, key *sendKey, opts SendOptions) *sender {
	s := &sender{retrier: retrier{line: c.newLine()}, meter: newMeter(opts.LimitRate, nil, opts.Progress), opts: opts, key: key, file: file}
	s.line.live = &liveRoute{request: s.request, refused: s.refused}
	return s
}

func (s *sender) send(ctx context.Context) (_ Result, err error) {
	defer s.line.close()
	ctx, release := s.line.client.bind(ctx)
	defer release()
	if s.file.Name, err = storedName(s.file.Name); err != nil {
		return Result{}, err
	}
	err = s.run(ctx, func(cn *conn) error { return s.attempt(ctx, cn) })
	switch code := control.CodeOf(err); {
	case code == control.CodeUsedUp: // which is how the server says that a receiver has everything
		s.key.forget()
		file, _ := s.content.describe(ctx) // the send has succeeded even if the file is gone by now
		s.file.Size, s.file.BLAKE3 = file.Size, file.BLAKE3
		return Result{File: s.file, Transferred: s.meter.transferred()}, nil
	case code == control.CodeExpired, s.expires.IsZero() && !s.key.inherited:
		s.key.forget()
	case s.file.Size == control.UnknownSize && s.conn != nil:
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), tidyTimeout)
		defer cancel()
		_, _ = s.conn.send(ctx, control.Request{Op: control.OpAbort}) // else the receiver gives up in its own time
	}
	return Result{}, err
}

func (s *sender) request() (string, http.Header) {
	lifetime := s.opts.ExpiresIn
	if !s.expires.IsZero() {
		lifetime = max(time.Until(s.expires), time.Second)
		if s.met { // a server that has restarted must let the receiver back in
			lifetime = max(lifetime, time.Minute)
		}
	}
	query := url.Values{
		"name": {s.file.Name}, "size": {strconv.FormatInt(s.file.Size, 10)}, "executable": {strconv.FormatBool(s.file.Executable)},
		"expires_in": {strconv.FormatInt(PutOptions{ExpiresIn: lifetime}.lifetime(), 10)},
	}
	if !s.file.MTime.IsZero() {
		query.Set("mtime", s.file.MTime.Format(time.RFC3339Nano))
	}
	header := s.line.client.credentials()
	header.Set(control.KeyHeader, s.key.text)
	return s.line.client.url.JoinPath("live").String() + "?" + query.Encode(), header
}

func (s *sender) refused(refusal *control.Error) error {
	if ended := refusal.Code == control.CodeUsedUp || refusal.Code == control.CodeExpired; ended && s.key.inherited {
		s.key.renew()
		return errAgain
	}
	return refusal
}

// attempt answers the server's requests until the connection or the send ends.
func (s *sender) attempt(ctx context.Context, cn *conn) error {
	s.conn = cn
	var work sync.WaitGroup
	defer work.Wait()
	defer func() { s.reached(s.meter.transferred()) }()
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	const maxRequests = 64
	room := semaphore.NewWeighted(maxRequests)
	for {
		m, err := cn.next(ctx)
		if err != nil {
			return err
		}
		switch {
		case m.Event == control.EventOffer:
			s.onOffer(m.Offer)
		case m.Event == control.EventJoined:
			s.met = true
			tellPeer(s.opts.OnPeer, true)
		case m.Event == control.EventLeft:
			tellPeer(s.opts.OnPeer, false)
		case m.Op != "" && !room.TryAcquire(1):
			s.reply(ctx, cn, m.ID, nil, control.Errorf(control.CodeUnavailable, "the sender is busy with earlier requests"))
		case m.Op != "":
			work.Go(func() {
				defer room.Release(1)
				if err := s.answer(ctx, cn, m.Request); err != nil {
					fail(err)
				}
			})
		}
	}
}

func tellPeer(tell func(bool), present bool) {
	if tell != nil {
		tell(present)
	}
}

func (s *sender) onOffer(offer control.Offer) {
	if !s.expires.IsZero() {
		return
	}
	// The server's clock may differ from this one.
	lifetime := cmp.Or(s.opts.ExpiresIn, time.Hour)
	s.expires, s.key.inherited = time.Now().Add(lifetime), false
	s.key.keepFor(lifetime)
	if s.opts.OnOffer != nil {
		s.opts.OnOffer(offer)
	}
}

// answer carries out a request. It returns only an error that ends the send.
func (s *sender) answer(ctx context.Context, cn *conn, req control.Request) (err error) {
	var result any = struct{}{}
	switch req.Op {
	case control.OpGet:
		if err = s.content.send(ctx, cn, req); err == nil {
			return nil
		}
	case control.OpHave:
		s.content.confirmed(req.Ranges)
	case control.OpHashes:
		result, err = s.content.hashes(ctx, req)
	case control.OpStat:
		var file control.File
		file, err = s.content.describe(ctx)
		file.Name, file.MTime, file.Executable = s.file.Name, s.file.MTime, s.file.Executable
		result = control.FileResult{File: file}
	default:
		err = control.Errorf(control.CodeUnknownOp, "the sender does not know the op %.40q", req.Op)
	}
	s.reply(ctx, cn, req.ID, result, err)
	if _, fatal := errors.AsType[final](err); fatal {
		return err
	}
	return nil
}

func (s *sender) reply(ctx context.Context, cn *conn, id json.RawMessage, result any, err error) {
	reply := control.Message{ID: id}
	if err == nil {
		reply.Result, _ = json.Marshal(result) // these types always encode
	} else {
		reply.Error, _ = errors.AsType[*control.Error](err) // any other is this machine's own business
	}
	if reply.Result != nil || reply.Error != nil {
		text, _ := json.Marshal(reply)
		_, _ = cn.session.SendText(ctx, text) // the attempt sees the end of the session
	}
}
