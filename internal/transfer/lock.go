package transfer

import (
	"context"
	"sync"
)

// A lock is a mutex that one can stop waiting for. Make it with capacity 1.
type lock chan struct{}

func (l lock) lock(ctx context.Context) error {
	if ctx.Err() == nil {
		select {
		case l <- struct{}{}:
			return nil
		case <-ctx.Done():
		}
	}
	return context.Cause(ctx)
}

func (l lock) unlock() { <-l }

// A keyedLock is one mutex for each key. The zero value is ready.
type keyedLock struct {
	held sync.Map // of channels that close on unlock
}

func (k *keyedLock) lock(ctx context.Context, key any) (unlock func(), err error) {
	mine := make(chan struct{})
	for {
		holder, taken := k.held.LoadOrStore(key, mine)
		if !taken {
			return func() {
				k.held.Delete(key)
				close(mine)
			}, nil
		}
		select {
		case <-holder.(chan struct{}):
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}
