package client

import (
	"context"
	"encoding/json"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
)

// mayStore reports whether the file can go as a store, which costs the server far less than a transfer.
// That is only where a repeat, after a lost answer, finds the file stored and adds nothing.
func (u *fileUpload) mayStore() bool {
	return u.isEager() && u.transfer == "" && !u.opts.Whole && u.opts.ExpiresIn == 0 && u.line.client.held.Secret == ""
}

// store sends a small file right behind its request.
func (u *fileUpload) store(ctx context.Context, cn *conn) error {
	out, err := cn.session.Offer(u.name, u.size, camp.Push)
	if err != nil {
		return err
	}
	defer out.Cancel(nil)
	req := u.request(out.ID())
	req.Op = control.OpStore
	call, err := cn.send(ctx, req)
	if err != nil {
		return err
	}
	repeated := u.offered
	u.offered = true
	u.meter.restart(0, u.size)
	// If that fails, Wait or the reply says why.
	_ = out.Send(ctx, readerAtFunc(func(p []byte, offset int64) (int, error) {
		if err := u.meter.pace(ctx, cn, len(p)); err != nil {
			return 0, err
		}
		u.meter.moved(len(p))
		return u.content.ReadAt(p, offset)
	}), ranges.Set{})
	// A TX_START that the server's session refuses never reaches the store, which would wait for it.
	if refusal, ok := out.Wait(ctx).(*camp.Error); ok { //nolint:errorlint // a wrapped one is the session's end, which the call reports
		call.withdraw(ctx)
		return refusal
	}
	var answer control.StoreResult
	if err := call.wait(ctx, &answer); err != nil {
		return err
	}
	u.result.File, u.result.Unchanged = answer.File, answer.Unchanged && !repeated
	return checkStored(answer.File, u.digest.String())
}

// withdraw asks the server to stop the request, unless it has been answered.
func (c *call) withdraw(ctx context.Context) {
	var id json.RawMessage
	c.conn.mu.Lock()
	for key, open := range c.conn.calls {
		if open == c {
			id = json.RawMessage(key)
		}
	}
	c.conn.mu.Unlock()
	if id != nil {
		_, _ = c.conn.send(ctx, control.Request{Op: control.OpCancel, Request: id}) // else it ends with the connection, or stalls
	}
}
