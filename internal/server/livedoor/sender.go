package livedoor

import (
	"context"
	"encoding/json"
	"strconv"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/server/ops"
)

// An answer is a sender's reply or, to a get, its transaction.
type answer struct {
	ID     json.RawMessage `json:"id"`
	Op     string          `json:"op"`
	Result json.RawMessage `json:"result"`
	Error  *control.Error  `json:"error"`

	incoming *camp.Incoming
}

// ask passes a request to the sender p. The caller closes the answer's transaction, which only a get has.
func (p *peer) ask(ctx context.Context, req control.Request) (a answer, err error) {
	answered := make(chan answer, 1)
	p.mu.Lock()
	p.lastID++
	req.ID = strconv.AppendInt(nil, p.lastID, 10)
	p.calls[string(req.ID)] = answered
	p.mu.Unlock()

	if err = p.send(ctx, req); err == nil {
		select {
		case a = <-answered:
		case <-ctx.Done():
			err = context.Cause(ctx)
		case <-p.session.Context().Done():
			err = errAway
		}
	}
	if err != nil && !p.settle(string(req.ID), answer{}) {
		a = <-answered // it came meanwhile
	}
	if err == nil {
		err = p.check(req.Op, a)
	}
	if err != nil && a.incoming != nil {
		a.incoming.Close()
	}
	return a, err
}

func (p *peer) check(op string, a answer) error {
	in, isStream := a.incoming, p.offer.Size == control.UnknownSize
	switch {
	case a.Error != nil:
		return a.Error
	case (op == control.OpGet) != (in != nil), in != nil && (in.Size() != p.offer.Size || (in.Flow() == camp.Push) != isStream):
		return control.Errorf(control.CodeInvalidRequest, "the sender's answer to %s does not fit its offer", op)
	}
	return nil
}

// settle hands an answer to whoever waits for it, and reports whether anyone does.
func (p *peer) settle(id string, a answer) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	answered, ok := p.calls[id]
	if ok {
		delete(p.calls, id)
		answered <- a
	}
	return ok
}

func (p *peer) onAnswer(m *camp.Message, s *send, limits ops.JSONLimits) {
	var a answer
	limits.Size = camp.MaxPayload // it is for requests; a refused answer would leave its receiver waiting
	if err := limits.Check(m.Data); err != nil {
		m.Refuse(refusal(err))
		return
	}
	switch {
	case json.Unmarshal(m.Data, &a) != nil || a.Op != control.OpAbort && a.Result == nil && a.Error == nil:
		m.Refuse(&camp.Error{Code: control.CodeInvalidRequest, Message: "a sender's message is a JSON object with a result or an error, or the op abort"})
	case a.Op == control.OpAbort:
		s.end(errAborted)
	default:
		p.settle(string(a.ID), a)
	}
}

// onTransaction takes the answer to a get, which is named by the request's id.
func (p *peer) onTransaction(in *camp.Incoming) {
	if !p.settle(in.Name(), answer{incoming: in}) {
		in.Close()
	}
}
