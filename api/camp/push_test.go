package camp

import (
	"bytes"
	"errors"
	"io"
	"testing"
	"testing/synctest"
)

func TestPushPlacesBytesInAnyOrder(t *testing.T) {
	const size, split = 2*maxChunk + 3, firstChunk + 1
	for name, announced := range map[string]int64{"sized": size, "stream": UnknownSize} {
		bubble(t, name, func(t *testing.T) {
			client, server := pair(t)
			out := client.offer(t, announced, Push)
			sent := background(func() error {
				tail := bytes.Clone(noise[split:size])
				err := out.Push(t.Context(), tail, split)
				clear(tail) // Push must not have kept it
				return errors.Join(err, out.Push(t.Context(), noise[:split], 0), out.Finish(), out.Wait(t.Context()))
			})
			in, got := <-server.incoming, make([]byte, size)
			must(t, in.Receive(t.Context(), writerAtFunc(func(p []byte, offset int64) (int, error) { return copy(got[offset:], p), nil }), ReceiveOptions{}))
			if !in.Ended() || !bytes.Equal(got, noise[:size]) {
				t.Errorf("ended is %v, or the bytes differ", in.Ended())
			}
			in.Close()
			must(t, <-sent)
			wantIdle(t, client, server)
		})
	}
}

func TestFinishStartsAPushThatSentNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := pair(t)
		out := client.offer(t, UnknownSize, Push)
		must(t, out.Finish())
		in := <-server.incoming
		if _, err := in.Next(t.Context()); !errors.Is(err, io.EOF) {
			t.Errorf("got %v, want a clean end", err)
		}
		in.Close()
		must(t, out.Wait(t.Context()))
		wantIdle(t, client, server)
	})
}

func TestPushRefusals(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := pair(t)
		ctx, push, pull := t.Context(), client.offer(t, 4, Push), client.offer(t, 4, Pull)
		wantCode(t, pull.Push(ctx, noise[:1], 0), CodeInvalidRange)
		wantCode(t, push.Push(ctx, noise[:1], -1), CodeInvalidRange)
		wantCode(t, push.Push(ctx, noise[:2], 3), CodeInvalidRange)
		wantCode(t, client.offer(t, UnknownSize, Push).Push(ctx, noise[:2], 1<<63-1), CodeInvalidRange)

		must(t, push.Push(ctx, noise[:1], 3))
		in := <-server.incoming
		if in.Ended() {
			t.Error("the transaction ended before its TX_FINISH")
		}
		in.Close()
		synctest.Wait()
		for _, err := range []error{push.Push(ctx, noise[:1], 0), push.Finish()} {
			if !errors.Is(err, ErrCanceled) {
				t.Errorf("after the receiver cancelled: got %v", err)
			}
		}
	})
}
