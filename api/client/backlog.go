package client

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"sync"

	"lukechampine.com/blake3"
)

const (
	// backlogSize holds three of the server's checkpoints of a stream.
	backlogSize = 24 << 20
	// pageSize is the step in which a backlog takes memory, so that a short stream needs little.
	pageSize = 256 << 10
)

// A backlog reads ahead in a stream, and keeps each byte until it is dropped.
type backlog struct {
	src    io.Reader
	hasher *blake3.Hasher
	start  sync.Once

	mu      sync.Mutex
	changed sync.Cond
	ring    [backlogSize / pageSize][]byte
	// The ring holds the stream's bytes from head up to tail.
	head, tail int64
	sent       int64 // the highest offset read
	err        error // follows tail
}

func newBacklog(src io.Reader) *backlog {
	b := &backlog{src: src, hasher: blake3.New(32, nil)}
	b.changed.L = &b.mu
	return b
}

// piece returns the ring's memory for up to n bytes from offset, within one page.
func (b *backlog) piece(offset, n int64) []byte {
	page, at := &b.ring[offset%backlogSize/pageSize], offset%pageSize
	if *page == nil {
		*page = make([]byte, pageSize)
	}
	return (*page)[at:min(at+n, pageSize)]
}

func (b *backlog) fill() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.err == nil {
		room := b.piece(b.tail, backlogSize-(b.tail-b.head))
		if len(room) == 0 {
			b.changed.Wait()
			continue
		}
		b.mu.Unlock()
		n, err := b.src.Read(room)
		_, _ = b.hasher.Write(room[:n])  // never fails
		if err != nil && err != io.EOF { // only a bare EOF is a reader's clean end
			err = final{fmt.Errorf("read the input: %w", err)}
		}
		b.mu.Lock()
		if b.tail += int64(n); b.err == nil {
			b.err = err
		}
		b.changed.Broadcast()
	}
}

// read waits for bytes at offset. Nothing is taken from the source before the first call.
func (b *backlog) read(ctx context.Context, p []byte, offset int64) (int, error) {
	b.start.Do(func() { go b.fill() })
	b.mu.Lock()
	defer b.mu.Unlock()
	if offset >= b.tail {
		defer context.AfterFunc(ctx, func() { b.change(func() {}) })()
	}
	for offset >= b.tail {
		if err := context.Cause(ctx); err != nil {
			return 0, err
		} else if b.err != nil {
			return 0, b.err
		}
		b.changed.Wait()
	}
	if offset < b.head {
		return 0, errAgain // the server has these from a former connection, and the next put skips them
	}
	n := copy(p, b.piece(offset, b.tail-offset))
	b.sent = max(b.sent, offset+int64(n))
	return n, nil
}

func (b *backlog) change(f func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	f()
	b.changed.Broadcast()
}

// drop frees the bytes before offset.
func (b *backlog) drop(offset int64) {
	b.change(func() { b.head = max(b.head, min(offset, b.sent)) })
}

// rewind drops the bytes before offset, and reports whether the stream can go on from there.
func (b *backlog) rewind(offset int64) (dropped int64, ok bool) {
	b.drop(offset)
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.head, b.head == offset
}

func (b *backlog) dropped() int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.head
}

func (b *backlog) length() int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.tail
}

// digest returns the whole stream's digest, or "" before its end.
func (b *backlog) digest() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.err != io.EOF { //nolint:errorlint // only a bare EOF, as in fill
		return ""
	}
	return hex.EncodeToString(b.hasher.Sum(nil))
}

func (b *backlog) close() { b.change(func() { b.err = errors.New("the upload has ended") }) }
