package campdoor

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/server/ops"
)

const (
	// requestBudget bounds the memory of a session's running requests. Beyond it,
	// the server stops reading until some are answered.
	requestBudget = 4 << 20
	smallRequest  = requestBudget / 256
	// maxCommits is a limit of its own, since a commit may be waiting for frames not yet read.
	maxCommits   = 1024
	maxCommitLen = 4 << 10
	maxIDLen     = 256

	progressEvery = 2 * time.Second
)

// A request is a control message that is being carried out.
type request struct {
	control.Request
	// invalid says why the fields could not be read.
	invalid error
	namesTx bool // even so
	// bindings are those that a put makes or a commit waits for.
	bindings []*binding
	// afterReply runs once the reply is queued.
	afterReply func()

	cancel context.CancelCauseFunc
	// passable is closed by letPass, when the requests behind this one may start.
	passable chan struct{}
	letPass  func()

	mu       sync.Mutex // keeps progress from following the reply
	answered bool
}

// onText begins a request. What must follow the order of the frames is settled
// here, and the rest runs beside other requests.
func (c *conn) onText(text []byte, m Message) {
	r, err := parseRequest(text)
	if err != nil {
		m.Refuse(c.refusal(cmp.Or(c.limits.Check(text), err)))
		return
	}
	r.invalid = cmp.Or(c.limits.Check(text), r.invalid)
	m.Accept()

	var cost int64
	switch r.Op {
	case control.OpCommit, control.OpCancel:
		if len(text) > maxCommitLen {
			r.invalid = control.Errorf(control.CodeTooLarge, "a %s is at most %d bytes of JSON", r.Op, maxCommitLen)
		}
	case control.OpStore: // like a commit, it may be waiting for frames not yet read
		if r.invalid = cmp.Or(r.invalid, r.checkStore()); len(text) > storeUnit {
			r.invalid = control.Errorf(control.CodeTooLarge, "a %s is at most %d bytes of JSON", r.Op, storeUnit)
		}
	case control.OpList, control.OpTransfers, control.OpHashes, control.OpVerify, control.OpChunks:
		cost = camp.MaxPayload // of the reply, or the work
	default:
		cost = max(smallRequest, int64(len(text)))
	}
	if cost > 0 {
		_ = c.requestRoom.Acquire(context.Background(), cost) // cannot fail
	}
	ctx, cancel := context.WithCancelCause(context.Background())
	r.cancel = cancel
	earlier := c.register(r)
	run := func() {
		defer c.requestRoom.Release(cost)
		defer c.unregister(r)
		c.run(ctx, r, earlier)
	}
	if cost == 0 && (r.Op == control.OpCancel || r.invalid != nil) {
		earlier = nil
		run() // at once, and outside any limit
	} else {
		c.work.Go(run)
	}
}

// parseRequest returns an error only if no reply can be addressed.
func parseRequest(text []byte) (*request, error) {
	r := &request{passable: make(chan struct{})}
	r.letPass = sync.OnceFunc(func() { close(r.passable) })
	if err := json.Unmarshal(text, &r.Request); err != nil {
		// A put must bind its transaction even so, or that would pass for a plain upload.
		var head struct {
			ID json.RawMessage
			Op any
			Tx json.RawMessage
		}
		_ = json.Unmarshal(text, &head)
		op, _ := head.Op.(string)
		r.Request = control.Request{ID: head.ID, Op: op}
		if r.namesTx = head.Tx != nil; json.Unmarshal(head.Tx, &r.Tx) != nil {
			r.Tx = nil
		}
		if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
			err = fmt.Errorf("the field %q cannot be a %.60s", wrong.Field, wrong.Value)
		}
		r.invalid = control.Errorf(control.CodeInvalidRequest, "%v", err)
	}
	if len(r.ID) == 0 || len(r.ID) > maxIDLen || !bytes.ContainsAny(r.ID[:1], `"-0123456789`) {
		return nil, control.Errorf(control.CodeInvalidRequest,
			`a control message is a JSON object with a number or a short string as its id, like {"id":1,"op":"list"}`)
	}
	return r, nil
}

// subject names what a request is about. Requests about the same thing run in the order sent.
func (r *request) subject() string {
	switch {
	case r.Op == control.OpCancel || r.Op == control.OpFollow:
		return ""
	case r.Op == control.OpCopy && r.Tx != nil:
		return fmt.Sprint("copies for ", *r.Tx)
	case r.Transfer != "":
		return "transfer " + r.Transfer
	case r.File != "":
		return "file " + r.File
	case r.Name != "":
		return "name " + r.Name
	}
	return ""
}

// register makes r known to the requests and transactions that follow, and returns the request that it must wait for.
func (c *conn) register(r *request) (earlier *request) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if r.Op != control.OpCancel {
		c.requests[string(r.ID)] = r
	}
	subject := r.subject()
	earlier = c.lastAbout[subject]
	switch r.Op {
	case control.OpPut:
		c.bindLocked(r)
	case control.OpStore:
		if c.bindLocked(r); r.invalid != nil {
			return nil
		}
	case control.OpCopy:
		c.noteBindingLocked(r)
	case control.OpCommit:
		if c.commits++; c.commits > maxCommits {
			r.invalid = &control.Error{Code: control.CodeLimitExceeded, Retry: true, Message: fmt.Sprintf("%d commits are waiting; let some finish", maxCommits)}
		}
		if r.invalid != nil {
			return nil
		}
		c.noteInFlightLocked(r)
	}
	if subject != "" {
		c.lastAbout[subject] = r
	}
	return earlier
}

func (c *conn) unregister(r *request) {
	r.cancel(nil)
	r.letPass()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.requests[string(r.ID)] == r {
		delete(c.requests, string(r.ID))
	}
	if c.lastAbout[r.subject()] == r {
		delete(c.lastAbout, r.subject())
	}
	if r.Op == control.OpCommit {
		c.commits--
	}
}

func (c *conn) run(ctx context.Context, r *request, earlier *request) {
	began := time.Now()
	r.mu.Lock()
	var progress *time.Timer
	progress = time.AfterFunc(progressEvery, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if !r.answered {
			c.send(control.Message{ID: r.ID, Progress: &control.Progress{Seconds: int64(time.Since(began).Seconds())}})
			progress.Reset(progressEvery)
		}
	})
	r.mu.Unlock()
	if earlier != nil {
		<-earlier.passable
	}

	result, err := c.perform(ctx, r)
	reply := control.Message{ID: r.ID}
	if err == nil {
		reply.Result, err = ops.Encode(result)
	}
	if err != nil {
		reply.Error = c.explain(err)
	}
	r.mu.Lock()
	r.answered = true
	progress.Stop()
	r.mu.Unlock()
	c.send(reply)
	if r.afterReply != nil {
		r.afterReply()
	}
}

// send queues a message. If the session has ended, nobody is left to tell.
func (c *conn) send(m any) {
	text, err := ops.Encode(m)
	if err == nil {
		err = c.session.SendText(c.session.Context(), text)
	}
	if err != nil && !errors.Is(err, camp.ErrClosed) {
		c.log.Error("a message could not be sent", "error", err)
	}
}
