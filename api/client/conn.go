package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
)

// A conn matches the replies, events and transactions of one session to its requests.
//
// Replies come behind the chunks that were sent before them. So whoever
// receives a transaction must not wait for a reply without taking its chunks.
type conn struct {
	session *camp.Session
	ended   chan struct{} // closed when nothing more will arrive
	leaving atomic.Bool   // the server is stopping
	// inbox, in a live send, gets the messages that are no replies.
	inbox chan liveMessage

	mu       sync.Mutex
	lastID   int64
	calls    map[string]*call
	expected map[uint32]*call // gets whose transaction has not started
	watchers map[uint32]func(durable ranges.Set)
	// onEvent gets the messages of a watch. It may block, since a watch has a connection of its own.
	onEvent func(text []byte)
}

// A call is a request that was sent.
type call struct {
	conn     *conn
	op       string
	receipt  *camp.Receipt
	answered chan struct{}
	reply    control.Message

	expects   bool // the reply names a transaction
	started   chan struct{}
	incoming  *camp.Incoming
	abandoned bool // guarded by conn.mu
}

// newConn runs a session until it or ctx ends.
func newConn(ctx context.Context, session *camp.Session, inbox chan liveMessage) *conn {
	cn := &conn{
		session: session, ended: make(chan struct{}), inbox: inbox,
		calls: map[string]*call{}, expected: map[uint32]*call{}, watchers: map[uint32]func(ranges.Set){},
	}
	go func() {
		defer close(cn.ended)
		defer context.AfterFunc(ctx, func() { _ = session.Close() })()
		_ = session.Run(camp.Handler{Text: cn.onText, Transaction: cn.onTransaction}) // calls report the cause
	}()
	return cn
}

func (cn *conn) close() {
	_ = cn.session.Close()
	<-cn.ended
}

// leave closes the session of a server that is stopping, so that its transfers resume on another.
// Requests that were sent before get a moment to be answered.
func (cn *conn) leave() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	cn.mu.Lock()
	calls := slices.Collect(maps.Values(cn.calls))
	cn.mu.Unlock()
	for _, c := range calls {
		_ = cn.await(ctx, c.answered) // its caller tries again
	}
	_ = cn.session.Close()
}

func (cn *conn) onText(text *camp.Message) {
	var m control.Message
	if err := json.Unmarshal(text.Data, &m); err != nil {
		err = &camp.Error{Code: control.CodeInvalidRequest, Message: fmt.Sprintf("the server sent a message that is not Haul's: %v", err)}
		go func() { _ = cn.session.CloseWithError(err) }()
		return
	}
	if cn.inbox != nil && m.Result == nil && m.Error == nil {
		cn.post(text.Data)
		return
	}
	cn.mu.Lock()
	if onEvent := cn.onEvent; m.Watch != nil && onEvent != nil {
		cn.mu.Unlock()
		onEvent(text.Data)
		return
	}
	defer cn.mu.Unlock()
	if m.Event == control.EventDurable && m.Tx != nil && m.Ranges != nil {
		if watch := cn.watchers[*m.Tx]; watch != nil {
			watch(*m.Ranges)
		}
	}
	if m.Event == control.EventShutdown && !cn.leaving.Swap(true) {
		go cn.leave()
	}
	c := cn.calls[string(m.ID)]
	if c == nil || m.Result == nil && m.Error == nil {
		return
	}
	delete(cn.calls, string(m.ID))
	var announced struct{ Tx *uint32 }
	if (c.op == control.OpGet || c.op == control.OpFollow) && json.Unmarshal(m.Result, &announced) == nil && announced.Tx != nil {
		cn.expected[*announced.Tx], c.expects = c, true
	}
	c.reply = m
	close(c.answered)
}

func (cn *conn) onTransaction(in *camp.Incoming) {
	cn.mu.Lock()
	defer cn.mu.Unlock()
	c := cn.expected[in.ID()]
	delete(cn.expected, in.ID())
	if c == nil || c.abandoned {
		in.Close()
		return
	}
	c.incoming = in
	close(c.started)
}

// watch passes the durable ranges of the upload bound to tx to f, which must not block.
func (cn *conn) watch(tx uint32, f func(ranges.Set)) (stop func()) {
	cn.mu.Lock()
	defer cn.mu.Unlock()
	cn.watchers[tx] = f
	return func() {
		cn.mu.Lock()
		defer cn.mu.Unlock()
		delete(cn.watchers, tx)
	}
}

// send sends a request without waiting for its reply.
func (cn *conn) send(ctx context.Context, req control.Request) (*call, error) {
	c := &call{conn: cn, op: req.Op, answered: make(chan struct{}), started: make(chan struct{})}
	cn.mu.Lock()
	cn.lastID++
	req.ID = strconv.AppendInt(nil, cn.lastID, 10)
	cn.calls[string(req.ID)] = c
	cn.mu.Unlock()

	text, err := json.Marshal(req)
	if err == nil {
		c.receipt, err = cn.session.SendText(ctx, text)
	}
	if err != nil {
		cn.mu.Lock()
		defer cn.mu.Unlock()
		delete(cn.calls, string(req.ID))
		return nil, err
	}
	return c, nil
}

// await waits for an event that the session's reader brings about.
func (cn *conn) await(ctx context.Context, event chan struct{}) error {
	select {
	case <-event:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-cn.ended:
	}
	select {
	case <-event:
		return nil
	default:
		return context.Cause(cn.session.Context())
	}
}

// wait decodes the reply into result, unless that is nil.
func (c *call) wait(ctx context.Context, result any) error {
	// A request that the server refuses as a frame gets no reply.
	if refusal, ok := c.receipt.Wait(ctx).(*camp.Error); ok { //nolint:errorlint // a wrapped one is the session's end, which await reports
		return refusal
	}
	return c.result(ctx, result)
}

// result is wait for a request that the server has no cause to refuse as a frame.
func (c *call) result(ctx context.Context, result any) error {
	if err := c.conn.await(ctx, c.answered); err != nil {
		return err
	}
	if c.reply.Error != nil {
		return c.reply.Error
	}
	if result != nil {
		if err := json.Unmarshal(c.reply.Result, result); err != nil {
			return fmt.Errorf("read the server's answer to %s: %w", c.op, err)
		}
	}
	return nil
}

func (cn *conn) ask(ctx context.Context, req control.Request, result any) error {
	c, err := cn.send(ctx, req)
	if err != nil {
		return err
	}
	return c.wait(ctx, result)
}

// get makes a get request, and returns its transaction, which the caller must close.
func (cn *conn) get(ctx context.Context, req control.Request) (result control.GetResult, in *camp.Incoming, err error) {
	if in, err = cn.open(ctx, req, &result); err != nil {
		return result, nil, err
	} else if in == nil {
		return result, nil, errors.New("the server's answer to get names no transaction")
	}
	if err := checkFile(result.File); err != nil {
		in.Close()
		return result, nil, err
	}
	return result, in, nil
}

// open makes a request, and returns the transaction that its reply names, or nil if it names none.
func (cn *conn) open(ctx context.Context, req control.Request, result any) (*camp.Incoming, error) {
	c, err := cn.send(ctx, req)
	if err != nil {
		return nil, err
	}
	if err = c.wait(ctx, result); err == nil && c.expects {
		err = cn.await(ctx, c.started)
	}
	if err == nil {
		return c.incoming, nil
	}
	cn.mu.Lock()
	defer cn.mu.Unlock()
	if c.abandoned = true; c.incoming != nil {
		c.incoming.Close()
	}
	return nil, err
}

// refusedWith reports whether the reply has come, and is an error with the code.
func (c *call) refusedWith(code string) bool {
	select {
	case <-c.answered:
		return c.reply.Error != nil && c.reply.Error.Code == code
	default:
		return false
	}
}
