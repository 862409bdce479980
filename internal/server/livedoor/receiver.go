package livedoor

import (
	"context"
	"encoding/json"
	"fmt"
	"sync"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/server/ops"
)

const (
	maxRequests = 16
	maxIDLen    = 256
)

// requests carries out what a receiver's session asks for.
type requests struct {
	send   *send
	peer   *peer
	limits ops.JSONLimits
	work   *sync.WaitGroup
	room   chan struct{} // a place for each running request
	// stopRelay ends the latest get. Only the session's reader uses it.
	stopRelay context.CancelFunc
}

func (q *requests) onText(m *camp.Message) {
	var req control.Request
	if err := q.limits.Check(m.Data); err != nil {
		m.Refuse(refusal(err))
		return
	} else if json.Unmarshal(m.Data, &req) != nil || len(req.ID) == 0 || len(req.ID) > maxIDLen {
		m.Refuse(&camp.Error{Code: control.CodeInvalidRequest, Message: "a request is a JSON object with an id, an op, and fields of the right types"})
		return
	}
	m.Accept()
	switch req.Op {
	case control.OpGet, control.OpHave, control.OpHashes, control.OpStat:
		q.start(req)
	case control.OpCommit:
		q.reply(req, json.RawMessage(`{}`), nil)
		q.send.end(errReceived)
	default:
		q.reply(req, nil, control.Errorf(control.CodeUnknownOp, "a live send takes get, have, hashes, stat and commit, not %.40q", req.Op))
	}
}

func (q *requests) start(req control.Request) {
	select {
	case q.room <- struct{}{}:
	default:
		q.reply(req, nil, &control.Error{Code: control.CodeLimitExceeded, Retry: true, Message: fmt.Sprintf("%d requests are running; wait for their answers", maxRequests)})
		return
	}
	ctx, cancel := context.WithCancel(q.peer.session.Context())
	if req.Op == control.OpGet {
		if q.stopRelay != nil {
			q.stopRelay()
		}
		q.stopRelay = cancel
	}
	q.work.Go(func() {
		defer func() { <-q.room }()
		defer cancel()
		q.forward(ctx, req)
	})
}

func (q *requests) reply(req control.Request, result json.RawMessage, err error) {
	if err != nil {
		q.peer.tell(control.Message{ID: req.ID, Error: explain(err)})
	} else {
		q.peer.tell(control.Message{ID: req.ID, Result: result})
	}
}

// forward has the sender answer a request, and relays the transaction of a get.
func (q *requests) forward(ctx context.Context, req control.Request) {
	var a answer
	source, err := q.send.awaitSender(ctx)
	if err == nil {
		a, err = source.ask(ctx, control.Request{Op: req.Op, Have: req.Have, Ranges: req.Ranges, First: req.First, Count: req.Count, Span: req.Span})
	}
	if err != nil || a.incoming == nil {
		q.reply(req, a.Result, err)
		return
	}
	in := a.incoming
	defer in.Close()
	out, err := q.peer.session.Offer(source.offer.Name, in.Size(), in.Flow())
	if err != nil {
		q.reply(req, nil, err)
		return
	}
	q.reply(req, fmt.Appendf(nil, `{"tx":%d}`, out.ID()), nil)
	if err := out.Relay(ctx, in); err != nil {
		out.Cancel(refusal(err))
	}
}
