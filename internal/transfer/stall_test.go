package transfer_test

import (
	"context"
	"testing"
	"time"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/transfer"
)

func TestASlowFirstByteIsNoStall(t *testing.T) {
	t.Parallel()
	r := newRig(t, transfer.Config{})
	data := content(1, 1000)
	w := r.put(int64(len(data)))
	w.Want(int64(len(data)))
	select {
	case <-w.Context().Done():
		t.Fatalf("the writer was ended long before its timeout: %v", context.Cause(w.Context()))
	case <-time.After(1200 * time.Millisecond): // two checks for stalls
	}
	r.finish(w, data)
}

func TestAFirstByteThatNeverComesIsAStall(t *testing.T) {
	t.Parallel()
	r := newRig(t, transfer.Config{StallTimeout: time.Millisecond})
	w := r.put(1000)
	w.Want(1000)
	<-w.Context().Done()
	r.wantCode(context.Cause(w.Context()), control.CodeLimitExceeded)
}
